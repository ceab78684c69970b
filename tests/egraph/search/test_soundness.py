"""Seeded random code and real dumps: no output is wrong or dearer, and its assembly is what it claims."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from egraph.saturation.engine import Limits
from egraph.search.options import Options
from judges.generators import generate
from judges.optimizer import trial
from judges.optimizer.hardware import try_on_hardware
from judges.toolchain import gcc, oracle
from rtl.syntax.reader import parse_rtx

each_setting = pytest.mark.parametrize("options", trial.SETTINGS, ids=lambda o: f"{o.cpu}-{o.goal}")


def seeds(options, count):
    return range(trial.SETTINGS.index(options), 4 * count, 4)


def judge(jobs, options):
    results = trial.optimized(jobs, options)
    assert [
        f for job, result in zip(jobs, results, strict=True) for f in trial.faults(job, result, options)
    ] == []
    hardware = try_on_hardware(jobs, results, options.cpu)
    assert hardware.faults == []
    assert hardware.runs > len(jobs)
    assert all(claimed == measured for claimed, measured in hardware.fixed_time)
    return results


@each_setting
def test_random_expressions(options):
    results = judge([generate.expression(n, effects=n % 5 == 0) for n in seeds(options, 100)], options)
    assert sum(result.after != result.before for result in results) > 25
    assert trial.changed_again(results, options) <= 3


@each_setting
def test_random_blocks(options):
    results = judge([generate.block(n) for n in seeds(options, 30)], options)
    assert sum(result.after != result.before for result in results) > 10


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 1 << 32), nodes=st.integers(1, 30), iterations=st.integers(1, 3))
def test_a_result_is_right_wherever_a_limit_stops_it(seed, nodes, iterations):
    options = replace(trial.SETTINGS[seed % 4], limits=Limits(nodes=nodes, iterations=iterations))
    jobs = [generate.expression(seed, depth=4), generate.block(seed), *generate.sum_spellings(seed, 1)]
    for job, result in zip(jobs, trial.optimized(jobs, options), strict=True):
        assert list(trial.faults(job, result, options)) == []


@each_setting
def test_every_spelling_of_an_address_gives_one_output(options):
    families = [generate.address_spellings(n, 5) for n in seeds(options, 10)]
    groups = trial.outputs_by_family(families, options)
    assert all(len({result.output for result in group}) == 1 for group in groups)
    results = [result for group in groups for result in group]
    assert try_on_hardware([x for family in families for x in family], results, options.cpu).faults == []
    if options.cpu == "68020":
        assert all(len(result.asm.lines) == 1 for result in results)


@each_setting
def test_the_spellings_of_a_sum_give_one_output(options):
    groups = trial.outputs_by_family([generate.sum_spellings(n, 4) for n in seeds(options, 8)], options)
    assert sum(len({result.output for result in group}) > 1 for group in groups) <= 1


def test_a_word_added_to_a_pointer_goes_back_in_gccs_order():
    dumps = gcc.dumps_of_text("int *f(char *p, short *q) { return *(int **) (p + *q); }", passes=["combine"])
    found = trial.try_dumps(dumps, Options())
    assert found.new_insns
    assert trial.unrecognized(found, False, "68020") == []


def test_after_reload_new_insns_meet_gccs_constraints():
    text = "int flip(int *p) { *p ^= 1; return 0; }"
    found = trial.try_dumps(gcc.dumps_of_text(text, passes=["final"]), Options())
    masks = [parse_rtx(f"(set (reg:SI 0) (ior:SI (reg:SI 0) (const_int {n})))") for n in (128, 256)]
    assert oracle.recognizes(masks, True) == [False, True]
    assert oracle.recognizes([parse_rtx("(set (strict_low_part (reg:QI 3)) (reg:QI 2))")], True) == [True]
    assert trial.unrecognized(found, True, "68020") == []


@pytest.mark.parametrize("name", gcc.PASSES)
@pytest.mark.parametrize("flags", [("-O2", "-m68000"), ("-O2", "-m68020", "-g", "-fpic")], ids=" ".join)
def test_real_dumps(name, flags):
    files = [path for path in gcc.zlib_files() if path.stem == "inftrees"] + gcc.torture_files(8)
    paths = [dump for path in files for dump in gcc.dumps(path, flags, [name])]
    found = trial.try_dumps(paths, Options(cpu=flags[1][2:], asm=True))
    assert found.faults == []
    assert found.cheaper > 0
    assert trial.unrecognized(found, name == "final", flags[1][2:]) == []
