"""The text of `EGRAPH_REPORT`."""

import pytest

from egraph.cc.report import show_rows
from egraph.jobs.rows import ReportRow, numbered


@pytest.mark.parametrize(
    ("cycles", "size", "words"),
    [
        (8, 2, "saves 8 cycles and 2 bytes"),
        (8, -2, "saves 8 cycles and adds 2 bytes"),
        (-8, -2, "adds 8 cycles and 2 bytes"),
        (-8, 2, "adds 8 cycles and saves 2 bytes"),
    ],
)
def test_a_change_has_its_gain_or_loss_and_its_steps(cycles, size, words):
    row = ReportRow("f", "t.c", 3, "motion", ["nop"], [], cycles, size, steps=["hoist"])
    assert show_rows(numbered([row]), as_json=False).splitlines() == [
        f"t.c:3: in f: change 1 (motion) {words}, runs once a call",
        "    by hoist",
        "    - nop",
    ]
