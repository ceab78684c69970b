"""Each pair in `pairs/` is a comment and two equal expressions. The first must become as cheap as the second.

That is on the 68000, unless a line `;; cpu: NAME` follows. A line `;; cycles: N` also bounds the cost,
and `;; stop: node limit` allows an e-graph that does not saturate.
"""

from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest

from judges.optimizer import trial
from judges.optimizer.hardware import try_on_hardware
from rtl.semantics.evaluate import difference
from tests.egraph.search.test_cases import job_of, said

PAIRS = [
    text
    for path in sorted(Path(__file__).with_name("pairs").glob("*.rtl"))
    for text in path.read_text().split("\n\n")
]


def jobs_of(text):
    return [job_of(line) for line in text.splitlines() if line.startswith("(")]


def options_of(text):
    return trial.settings_for([*said(text, "cpu"), "68000"])[0]


@cache
def results():
    groups, found = defaultdict(list), {}
    for text in PAIRS:
        groups[options_of(text)].append(text)
    for options, texts in groups.items():
        found.update(zip(texts, trial.outputs_by_family(list(map(jobs_of, texts)), options), strict=True))
    return found


@pytest.mark.parametrize("text", PAIRS, ids=lambda text: text.splitlines()[0][3:50])
def test_the_first_becomes_as_cheap_as_the_second(text):
    (job, equal), (result, best), options = jobs_of(text), results()[text], options_of(text)
    assert difference(job, equal) is None
    assert result.after.cycles <= min([best.after.cycles, *map(int, said(text, "cycles"))])
    assert result.stop in ("saturated", *said(text, "stop"))
    assert not list(trial.faults(job, result, options))
    assert not try_on_hardware([job], [result], options.cpu).faults
