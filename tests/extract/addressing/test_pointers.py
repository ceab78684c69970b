"""Stepped pointers and shared bases leave every register and byte as they were."""

import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from egraph.search.options import Options
from extract.addressing.pointers import readdressed
from extract.target.cost import Goal
from extract.target.target import target_for
from judges.optimizer import trial
from judges.optimizer.hardware import try_on_hardware
from rtl.semantics.evaluate import difference
from rtl.source import Source
from rtl.text.files import read

SIZES = {"QI": 1, "HI": 2, "SI": 4}


def walking_block(seed):
    """Accesses that mostly follow each other, among other uses and changes of their pointers."""
    chance = random.Random(seed)
    hard = seed % 2
    pointers = [f"(reg/f:SI {n})" for n in ((8, 9, 10) if hard else (100, 101, 102))]
    index = "(reg:SI 3)" if hard else "(reg:SI 103)"
    bases = [*pointers[:2], pointers[0], f"(plus:SI {index} {pointers[0]})", '(symbol_ref:SI ("table"))']
    bases = chance.sample(bases, 2)
    offsets, way = dict.fromkeys([*bases, *pointers], 0), chance.choice((1, 1, -1))

    def data(mode):
        n = chance.randrange(2)
        return f"(reg:{mode} {n if hard else 110 + 10 * n + SIZES[mode]})"

    def mem(mode):
        base = chance.choice(bases)
        at = offsets[base] - SIZES[mode] * (way < 0) if chance.random() < 0.85 else chance.randrange(-8, 8)
        offsets[base] = at + SIZES[mode] * (way > 0)
        address = f"(plus:SI {base} (const_int {at}))" if at else base
        return f"(mem{'/v' * (chance.random() < 0.1)}:{mode} {address})"

    lines = []
    for _ in range(chance.randint(2, 9)):
        mode, p, q = chance.choice(list(SIZES)), *chance.sample(pointers, 2)
        match chance.randrange(16):
            case 0 | 1 | 2:
                lines.append(f"(set {data(mode)} {mem(mode)})")
            case 3 | 4 | 5 | 6:
                lines.append(f"(set {mem(mode)} {data(mode)})")
            case 7 | 8:
                source = mem(mode)
                lines.append(f"(set {mem(mode)} {source})")
            case 9:
                place = mem(mode)
                lines.append(f"(set {place} (plus:{mode} {place} {data(mode)}))")
            case 10 | 11 | 12:
                lines.append(f"(set {p} (plus:SI {p} (const_int {offsets[p] or 2})))")
                offsets[p] = 0
            case 13:
                lines.append(f"(set {q} (plus:SI {p} (const_int {offsets[p]})))")
            case 14:
                lines.append(chance.choice([f"(set {mem('SI')} {p})", f"(set {p} {mem('SI')})"]))
            case _:
                lines.append(
                    chance.choice([f"(set {index} {p})", f"(set {data('HI')} (mem:HI (post_inc:SI {p})))"])
                )
    if chance.random() < 0.3:
        lines.append(f"(set (pc) (if_then_else (ne {mem('HI')} (const_int 0)) (label_ref 9) (pc)))")
    (block,) = read(Source("\n".join(lines)))
    live = block.live_out - {n for n in (8, 9, 10, 100, 101, 102) if chance.random() < 0.4}
    return replace(block, live_out=live)


def changed(seed):
    block = walking_block(seed)
    insns = readdressed(block, target_for(("68000", "68020")[seed % 3 == 0], Goal.SPEED), 200)
    return block, insns and replace(block, insns=tuple(insns))


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 1 << 32))
def test_other_addresses_do_the_same(seed):
    before, after = changed(seed)
    assert after is None or difference(before, after, count=3) is None


def test_many_of_the_random_blocks_change():
    assert sum(changed(seed)[1] is not None for seed in range(100)) > 25


@pytest.mark.parametrize("cpu", ["68000", "68020"])
def test_the_assembly_runs_and_is_proved(cpu):
    jobs, options = [walking_block(seed) for seed in range(40)], Options(cpu=cpu, asm=True, verify=True)
    results = trial.optimized(jobs, options)
    assert [result.verify_reason for result in results if result.verified != "proved"] == []
    assert sum(")+" in line or "-(" in line for r in results if r.asm for line in r.asm.lines) > 15
    assert try_on_hardware(jobs, results, cpu).faults == []


@pytest.mark.parametrize(("mem", "steps_back"), [("mem:SI", True), ("mem/v:HI", True), ("mem/v:SI", False)])
def test_a_device_gets_the_high_word_of_a_long_first(mem, steps_back):
    size = SIZES[mem[-2:]]
    stores = (
        f"(set ({mem} (plus:SI (reg/f:SI 8) (const_int {-n * size}))) (reg:{mem[-2:]} 0))" for n in (1, 2, 3)
    )
    (block,) = read(Source("\n".join(stores)))
    insns = readdressed(block, target_for("68000", Goal.SPEED), 200) or block.insns
    assert any(x.code == "pre_dec" for insn in insns for x in insn.pattern.walk()) == steps_back
