"""Alternatives of patterns are assembled, and run on an emulator against the meaning of their templates.

Each runs here on one CPU that has it, and a sample on every CPU. `bench patterns` runs all on all.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cache
from random import Random

import pytest

from extract.target.cost import Goal
from extract.target.load import description
from extract.target.target import target_for
from extract.target.template import parse
from judges.instructions.alternatives import Instances
from judges.instructions.templates import try_templates

CPUS = list(description().cpus)


@cache
def instances_for(cpu):
    return Instances(target_for(cpu, Goal.SPEED))


@cache
def report_for(cpu):
    """A CPU runs what none before it has run, and a sample of the rest."""
    earlier = [variant for other in CPUS[: CPUS.index(cpu)] for variant in report_for(other).ran]
    done, rng = {(variant.digest, variant.letters) for variant in earlier}, Random(cpu)
    variants = instances_for(cpu).variants
    chosen = [v for v in variants if (v.digest, v.letters) not in done or rng.random() < 0.04]
    return try_templates(instances_for(cpu), chosen, each=1, runs=3)


@pytest.mark.parametrize("cpu", CPUS)
def test_each_alternative_does_what_its_template_says(cpu):
    report = report_for(cpu)
    assert not report.faults, "\n".join(report.faults[:8])
    assert len(report.ran) > 10


def test_every_alternative_as_written_runs_on_some_cpu():
    """Iterators may spell out some that no constant fits, such as a byte with a mask of 16 bits."""
    ran = {(v.pattern, v.lines) for cpu in CPUS for v in report_for(cpu).ran}
    written = defaultdict(list)
    for pattern in description().patterns:
        if pattern.kind != "kept" and pattern.condition != "TARGET_PCREL":
            outputs = dict.fromkeys(alternative.lines for alternative in pattern.alternatives)
            for number, lines in enumerate(outputs):
                written[pattern.form.source.place(pattern.form.offset), number].append((pattern, lines))
    assert [place for place, spelled in written.items() if ran.isdisjoint(spelled)] == []


def spoiled(cpu, name, letters, old="", new="", **changes):
    variant = next(v for v in instances_for(cpu).variants if (v.pattern.name, v.letters) == (name, letters))
    text = "\n".join(line.text for line in variant.lines)
    assert old in text
    return replace(variant, lines=parse(text.replace(old, new)), **changes)


@pytest.mark.parametrize("cpu", ["68020", "68060"])
@pytest.mark.parametrize(
    ("name", "letters", "changes"),
    [
        ("neg", ("d", "0"), {"old": "neg", "new": "not"}),
        ("store", ("m", "d"), {"old": "move.b", "new": "move.w"}),
        ("not", ("d", "0"), {"old": "not.b %0", "new": "eor.b #-1,%0"}),
        ("not", ("d", "0"), {"old": "not.b %0", "new": "illegal"}),
        ("zero_extendqisi", ("d", "d"), {"early": False}),
    ],
)
def test_a_wrong_pattern_is_found(cpu, name, letters, changes):
    report = try_templates(instances_for(cpu), [spoiled(cpu, name, letters, **changes)], each=8, runs=2)
    assert report.faults


def test_shifts_in_memory_run_in_the_modes_that_qemu_reads_rightly():
    source = instances_for("68060")
    variants = [v for v in source.variants if v.pattern.name.endswith("shiftrt in memory")]
    report = try_templates(source, variants, each=20, runs=4)
    assert (report.faults, len(report.ran)) == ([], 2)


def test_ranges_that_are_one_too_wide_are_found():
    variant = spoiled("68000", "udiv that fits a word", ("d", "0", "d"))
    attributes = {"ranges": "umax1 >> 16 <= umin2"}
    wide = replace(variant.pattern, attributes=attributes)
    (variant,) = [v for v in instances_for("68000").target.variants(wide) if v.letters == variant.letters]
    assert try_templates(instances_for("68000"), [variant], each=4, runs=4).faults
