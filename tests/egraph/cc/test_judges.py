"""A quick sample of each judge of `egraph cc`. `bench programs` and `bench torture` run them whole."""

import pytest

from bench.cc import programs, suite
from judges.programs import torture
from judges.toolchain.compilers import egraph_cc

CASES = {case.program.name: case for case in suite.cases()}


@pytest.mark.parametrize("name", ["masked_mul", "short_div", "top_nibble", "table_offset"])
def test_a_case_gets_faster(name, tmp_path):
    comparison = programs.compare(CASES[name].program, egraph_cc(), CASES[name].cpu, "O2", tmp_path)
    assert not comparison.faults
    assert comparison.time < 1


@pytest.mark.parametrize("route", suite.ROUTES)
def test_a_program_gets_faster_and_stays_aligned(route, tmp_path):
    [audio] = [program for program in suite.programs() if program.name == "audio"]
    comparison = programs.compare(audio, egraph_cc(), "68000", "O2", tmp_path, route)
    assert not comparison.faults
    assert comparison.time < 0.9


@pytest.mark.parametrize(
    ("make", "name", "setting"),
    [
        *(
            (torture.torture_test, name, n)
            for n, name in enumerate(["arith-rand", "divmod-1", "bswap-2", "pr65215-3"])
        ),
        (torture.torture_test, "20041019-1", 0),
        (torture.torture_test, "va-arg-pack-1", 2),
        (torture.csmith_test, 2, 2),
        (torture.arithmetic_test, 0, 0),
        (torture.arithmetic_test, 1, 1),
    ],
)
def test_changed_code_still_passes(make, name, setting):
    verdict = torture.judge(make(name, torture.SETTINGS[setting]), egraph_cc())
    assert (verdict.result, verdict.warnings) == ("passed", []), verdict
    assert verdict.changes
