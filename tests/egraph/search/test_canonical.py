"""What `optimize` prints passes `check`, is no dearer than GCC's order, and is what `compare` shows."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import egraph
from egraph.inspection.comparison import compare_units
from egraph.jobs.optimizer import optimize_units
from egraph.saturation.engine import Limits
from egraph.search.options import Options
from judges.generators import generate
from judges.optimizer import trial
from judges.toolchain import gcc
from rewrites.gcc_order.lint import lint
from rewrites.gcc_order.lint.findings import in_rtl
from rtl.host.files import load
from rtl.program import Expression
from rtl.source import Source
from rtl.text.files import read


def new_findings(given, printed):
    own = {finding.form for finding in given}
    return [finding for finding in lint(Source(printed)) if finding.form not in own]


def holds_of(units, options):
    reports = list(optimize_units(units, options))
    for unit, report, compared in zip(
        units, reports, compare_units(units, options, causes=False), strict=True
    ):
        assert new_findings([] if isinstance(unit, Expression) else in_rtl([unit], ""), report.text) == []
        for result, comparison in zip(report.results, compared, strict=True):
            assert comparison.caught is None
            assert comparison.entries["saturated"] == (result.output, result.after)
            assert "gcc_order" not in comparison.losses


@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 1 << 32), setting=st.sampled_from(trial.SETTINGS), nodes=st.sampled_from([1, 400]))
def test_on_random_code(seed, setting, nodes):
    expressions = [Expression("x:1", generate.expression(seed + n, effects=n == 0)) for n in range(5)]
    options = Options(cpu=setting.cpu, goal=setting.goal, limits=Limits(nodes=nodes))
    holds_of([*expressions, generate.block(seed, 4, kept=seed % 2 == 0)], options)


@pytest.mark.parametrize("name", gcc.PASSES)
def test_on_a_dump_whose_cheapest_insns_are_not_canonical(name):
    source = """
        int *index(int *p, int i) { return p + i + 3; }
        int *step(char *p, short *q) { return *(int **) (p + *q); }
        int merge(int x, unsigned short *q) { return x * x | *q; }
        void shift(int *p, int x) { *p = ((x + 1) << 2) - 4; }
    """
    (dump,) = gcc.dumps_of_text(source, passes=[name])
    holds_of(read(load(str(dump))), Options())
    assert trial.unrecognized(trial.try_dumps([dump], Options()), name == "final", "68020") == []


@pytest.mark.parametrize("cpu", ["68000", "68020"])
def test_an_order_that_only_suits_the_instruction_is_in_the_assembly(cpu):
    (result,) = egraph.optimize("(geu:SI (reg:SI 100) (const_int 5))", cpu=cpu, asm=True)
    assert result.output == "(gtu:SI (reg:SI 100) (const_int 4))"
    assert result.asm.lines[-1].startswith("subx")
    assert egraph.optimize(result.output, cpu=cpu)[0].before == result.after


def test_a_tie_goes_to_gccs_order():
    (result,) = egraph.optimize("(plus:SI (reg:SI 102) (minus:SI (reg:SI 100) (reg:SI 101)))")
    assert result.output == "(plus:SI (minus:SI (reg:SI 100) (reg:SI 101)) (reg:SI 102))"


def test_a_bare_compare_is_not_turned_round():
    text = "(compare:CC (const_int 5) (reg:SI 100))"
    assert egraph.optimize(text)[0].output == text


def test_gccs_order_is_taken_where_the_rules_stop_short():
    text = "(neg:SI (neg:SI (minus:SI (plus:SI (not:SI (not:SI (reg:SI 100))) (reg:SI 101)) (reg:SI 101))))"
    (result,) = egraph.optimize(text, limits=Limits(nodes=1, iterations=1))
    assert result.output == "(reg:SI 100)"


def test_a_field_across_two_bytes():
    source = "struct s { unsigned a:9, b:11; }; int f(struct s *p) { return p->b; }"
    (dump,) = gcc.dumps_of_text(source, ("-O2", "-m68000"), ["combine"])
    holds_of(read(load(str(dump))), Options(cpu="68000"))
    assert sum(result.after.cycles for result in egraph.optimize(dump, cpu="68000")) <= 78


def test_the_assembly_names_no_dead_output():
    (result,) = egraph.optimize("(set (reg:SI 1) (not:SI (mem/v:SI (reg:SI 8)))) (use (reg:SI 0))", asm=True)
    assert 1 not in result.asm.outputs


@pytest.mark.parametrize("scope", ["block", "function"])
def test_a_shared_base_is_canonical(scope):
    source = "void f(int *p, int i, int n) { while (n--) p[i + 900] += n, p[i + 901] ^= n, p[i + 902]--; }"
    for dump in gcc.dumps_of_text(source, ("-O1",)):
        units = read(load(str(dump)))
        (report,) = optimize_units(units, Options(scope=scope))
        assert new_findings(in_rtl(units, ""), report.text) == []
