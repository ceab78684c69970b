"""The body of each case, optimized, is right and nearly as fast as the model-written assembly."""

import pytest

from bench.cc import bodies


@pytest.mark.parametrize("case", bodies.cases(), ids=lambda case: case.program.name)
def test_a_body_comes_within_the_margin_of_better_assembly(case):
    found = bodies.compare(case)
    assert found.ours.checksum == found.better.checksum
    assert found.ratio <= bodies.MARGIN, "\n".join(found.lines)
