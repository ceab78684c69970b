"""Divisions with two results, in dumps and typed blocks, and those that an arm of a select guards."""

import subprocess
from random import Random

import pytest

import egraph
from egraph.search.options import Options
from judges.optimizer import trial
from judges.optimizer.hardware import try_on_hardware
from rtl.source import Source
from rtl.text.files import read

SOURCE = """
unsigned short digit(unsigned short s) { return s % 10; }
long both(long a, long b, long *p, long i) { p[i + 3] = a % b; return a / b; }
unsigned long one(unsigned long a, unsigned long b, long *p, long i) { p[i + 3] = 0; return a % b; }
"""


def dump(folder, cpu, stage):
    (folder / "t.c").write_text(SOURCE)
    flags = ["-O2", f"-m{cpu}", "-fomit-frame-pointer", "-S", f"-fdump-rtl-{stage}", "t.c"]
    subprocess.run(["m68k-linux-gnu-gcc", *flags], cwd=folder, check=True)
    return next(folder.glob(f"*r.{stage}"))


def test_a_dumps_division_is_one_instruction(tmp_path):
    results = egraph.optimize(dump(tmp_path, "68020", "final"), asm=True)
    divisions = [[x.split()[0] for x in result.asm.lines if x.startswith("div")] for result in results]
    assert divisions == [[], ["divsl.l"], ["divul.l"]]


@pytest.mark.parametrize("cpu", ["68000", "68020"])
def test_divisions_are_rewritten_to_insns_that_gcc_has(tmp_path, cpu):
    path = dump(tmp_path, cpu, "combine")
    done = trial.try_dumps([path], Options(cpu=cpu))
    assert not done.faults
    assert not trial.unrecognized(done, False, cpu)
    assert "umod" not in egraph.optimize(path, cpu=cpu)[0].output


def random_block(rng):
    """Both results of one division, and selects whose arms divide and load, in few registers."""
    mode, first = rng.choice(["SI", "SI", "HI", "QI"]), rng.choice([0, 100])
    quotient, remainder = rng.choice([("div", "mod"), ("udiv", "umod")])
    q, r, a, b, c = (
        f"(reg:{mode} {first + n})" for n in [*rng.sample(range(4), 2), *rng.choices(range(4), k=3)]
    )
    pointer = f"(reg/f:SI {first + 8})"
    load = rng.choice(["(mem:{} {})", "(mem/v:{} {})", "(mem:{} (post_inc:SI {}))"]).format(mode, pointer)
    b = rng.choice([b, b, "(const_int 10)", f"(mem:{mode} {pointer})"])
    sets = [f"(set {q} ({quotient}:{mode} {a} {b}))", f"(set {r} ({remainder}:{mode} {a} {b}))"]
    arms = rng.sample([load, f"({remainder}:{mode} {a} {c})", rng.choice([a, f"(not:{mode} {q})"])], 2)
    test = f"({rng.choice(['ne', 'gt', 'eq'])} {c} (const_int 0))"
    select = f"(set {r} (if_then_else:{mode} {test} {' '.join(arms)}))"
    insns = rng.choice([sets, [f"(parallel [{' '.join(sets)}])"], [select], [select, sets[0]]])
    (block,) = read(Source("\n".join([*insns, f"(use {q}) (use {r}) (use {pointer})"])))
    return block


@pytest.mark.parametrize("cpu", ["68000", "68020"])
def test_random_divisions_and_guards_run_right(cpu):
    rng, options = Random(cpu), Options(cpu=cpu, asm=True)
    blocks = [random_block(rng) for _ in range(30)]
    results = trial.optimized(blocks, options)
    assert not [x for pair in zip(blocks, results, strict=True) for x in trial.faults(*pair, options)]
    run = try_on_hardware(blocks, results, cpu)
    assert not run.faults
    assert run.runs > 50
