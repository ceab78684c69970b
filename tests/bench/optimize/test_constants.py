"""A sample of `bench constants`: right, inline, and never slower than GCC."""

import pytest

from bench.optimize import constants

SAMPLES = {
    "multiply": [-1024, -731, -45, -7, -1, 0, 1, 3, 46, 100, 341, 683, 1023],
    "unsigned": [2, 3, 7, 14, 641, 1000, 1023],
    "signed": [2, 3, 7, 15, 256, 1000, 1024],
}


@pytest.mark.parametrize("kind", SAMPLES)
def test_no_constant_is_slower_than_gccs_code(kind):
    cases = list(constants.compare(constants.KINDS[kind], SAMPLES[kind]))
    assert {case.constant: case.fault for case in cases} == dict.fromkeys(SAMPLES[kind], "")
