"""Each pattern's lines, with the meaning that the table of instructions gives them, compute its template.

These CPUs between them have every pattern. `bench patterns --prove` proves them on all.
"""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import pytest

from extract.target.load import description
from extract.target.template import parse
from judges.instructions.pattern_proof.batch import instances_for, prove_patterns
from judges.instructions.pattern_proof.obligations import obligations
from judges.instructions.pattern_proof.prover import PatternProver
from tests.paths import ROOT

CPUS = ["68020", "68000", "54455", "5206"]
PATTERNS = [pattern for pattern in description().patterns if pattern.kind != "kept"]
_MANUAL = (ROOT / "docs/measurements.md").read_text()
SAMPLED = re.findall(
    r"`([^`]+)`", " ".join(re.findall(r"^\|([^|]*)\|", _MANUAL.split("## Patterns that Z3")[1], re.M))
)


def file_of(pattern):
    return Path(pattern.form.source.path).name


@pytest.mark.parametrize("file", sorted({*map(file_of, PATTERNS)}))
def test_each_pattern_is_proved_or_named_in_the_manual(file):
    report = prove_patterns(CPUS, lambda variant: file_of(variant.pattern) == file, SAMPLED)
    assert not report.refuted, "\n".join(report.refuted[:8])
    assert [name for name in report.unsettled if name not in SAMPLED] == []
    # Iterators may spell out some that no constant fits, but no output as it is written may be vacuous.
    written = defaultdict(list)
    for pattern in PATTERNS:
        if file_of(pattern) == file and pattern.name not in SAMPLED and pattern.condition != "TARGET_PCREL":
            for number, lines in enumerate(dict.fromkeys(each.lines for each in pattern.alternatives)):
                written[pattern.form.source.place(pattern.form.offset), number].append((pattern, lines))
    assert [place for place, spelled in written.items() if report.proved.isdisjoint(spelled)] == []


def test_the_manual_names_only_patterns_that_exist():
    assert SAMPLED
    assert {*SAMPLED} <= {pattern.name for pattern in PATTERNS}


def verdicts(cpu, name, kinds, old="", new="", pattern=None, **changes):
    source = instances_for(cpu)
    variant = next(v for v in source.variants if (v.pattern.name, ",".join(v.letters)) == (name, kinds))
    text = "\n".join(line.text for line in variant.lines)
    assert old in text
    changes |= {"lines": parse(text.replace(old, new)), "pattern": replace(variant.pattern, **pattern or {})}
    prover, wrong = PatternProver(), replace(variant, **changes)
    return {prover.prove(each, source.target, name in SAMPLED) for each in obligations(source, wrong)}


@pytest.mark.parametrize(
    ("name", "letters", "changes", "reason"),
    [
        ("neg", "d,0", {"old": "neg", "new": "not"}, "d0 is"),
        ("neg", "d,0", {"old": "%0", "new": "%0\nmoveq #0,%%d7"}, "d7 is"),
        ("neg", "d,0", {"old": "%0", "new": "%0\ntst.b (%%a0)"}, "makes a load"),
        ("neg", "d,0", {"old": "neg.b", "new": "extb.l"}, "no exact meaning"),
        ("store", "m,d", {"old": "move.b", "new": "move.w"}, "is"),
        ("zero_extendqisi", "d,d", {"early": False}, "d0 is"),
        ("abs", "d,0", {"old": "bpl", "new": "bmi"}, "d0 is"),
        ("add", "d,0,I", {"letters": ("d", "0", "K")}, "no room"),
        ("clear", "m,Z", {"pattern": {"condition": ""}}, "volatile"),
        ("load pair", "d,m", {"pattern": {"condition": ""}}, "volatile|makes a load"),
        (
            "load swapped constant",
            "d,n",
            {"pattern": {"condition": "(op1 & ~0xff0000) == 0"}},
            "d0 is|no room",
        ),
        ("udiv that fits a word", "d,0,d", {"pattern": {"attributes": {}}}, "d0 is"),
        ("compare", ",d,d", {"old": "%2,%1", "new": "%1,%1"}, "d0 is"),
        ("udivsi by a word", "d,0,d", {"old": "bcs", "new": "bls"}, "d0 is"),
    ],
)
def test_a_wrong_pattern_is_refuted(name, letters, changes, reason):
    found = verdicts("68000", name, letters, **changes)
    assert any(proof.verdict == "refuted" and re.search(reason, proof.reason) for proof in found), found
