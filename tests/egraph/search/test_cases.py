"""Each case in `cases/` is RTL, with comments that give the settings and what is expected."""

import re
from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest

from egraph.search.options import Options
from extract.target.cost import Goal
from judges.optimizer import trial
from judges.optimizer.hardware import try_on_hardware
from rtl.program import Expression
from rtl.source import Source
from rtl.text.files import read

CASES = [
    text
    for path in sorted(Path(__file__).with_name("cases").glob("*.rtl"))
    for text in path.read_text().split("\n\n")
]


def said(text, key):
    return re.findall(rf"^;; {key}: (.*)$", text, re.MULTILINE)


def options_of(text):
    return Options(
        cpu=[*said(text, "cpu"), "68020"][0], goal=Goal([*said(text, "for"), "speed"][0]), asm=True
    )


def job_of(text):
    (unit,) = read(Source(text))
    return unit.rtx if isinstance(unit, Expression) else unit


@cache
def results():
    groups = defaultdict(list)
    for text in CASES:
        groups[options_of(text)].append(text)
    return {
        text: result
        for options, texts in groups.items()
        for text, result in zip(
            texts, trial.optimized([job_of(text) for text in texts], options), strict=True
        )
    }


@pytest.mark.parametrize("text", CASES, ids=lambda text: text.splitlines()[0][3:50])
def test_case(text):
    result, job, options = results()[text], job_of(text), options_of(text)
    assert any(said(text, key) for key in ("output", "asm", "cycles", "after"))
    for key in ("before", "after"):
        assert said(text, key) in ([], [str(getattr(result, key).cycles)])
    for most in said(text, "cycles"):
        assert result.after.cycles <= int(most)
    if said(text, "output"):
        assert result.output.splitlines() == said(text, "output")
    if said(text, "asm"):
        assert list(result.asm.lines) == said(text, "asm")
    assert result.stop == "saturated"
    assert not list(trial.faults(job, result, options))
    assert not try_on_hardware([job], [result], options.cpu).faults
