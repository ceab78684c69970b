"""`compare`: all four ways are right, and a loss is counted as one."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from egraph.cli import main
from egraph.inspection.comparison import WAYS, compare_units
from egraph.search.options import Options
from judges.generators import generate
from judges.optimizer import trial
from judges.toolchain import gcc
from rewrites.gcc_order import canonicalize
from rtl.host.files import load
from rtl.program import Expression
from rtl.semantics.evaluate import difference
from rtl.source import Source
from rtl.syntax.printer import show
from rtl.syntax.reader import parse_rtx
from rtl.text.files import read
from tests.paths import ROOT

INDEX = str(ROOT / "examples/index.rtl")


def compared(text, options=None):
    ((result,),) = compare_units(read(Source(text)), options or Options())
    return result


def test_json_and_table_agree():
    document = json.loads(CliRunner().invoke(main, ["compare", INDEX, "--json"]).stdout)
    (result,) = document["results"]
    assert [(result[way]["cycles"], result[way]["bytes"]) for way in WAYS] == [
        (11, 6),
        (11, 6),
        (11, 6),
        (9, 4),
    ]
    assert result["gcc_order"]["output"] == show(canonicalize(parse_rtx(result["written"]["output"])))
    assert document["totals"]["greedy"] == {"cycles": 11, "bytes": 6, "beaten": 1, "wins": 0}
    table = CliRunner().invoke(main, ["compare", INDEX]).stdout
    assert ["total", "11/6", "11/6", "11/6", "9/4"] in [line.split() for line in table.splitlines()]
    assert f"GCC's order loses: {result['gcc_order']['shut_out']}" in table


def test_the_reason_names_the_step_that_destroyed_the_better_form():
    both = "(and:SI (reg:SI 100) (reg:SI 101))"
    result = compared(f"(xor:SI (not:SI {both}) (const_int 1000))")
    assert result.reasons["gcc_order"].startswith("at step 1, §5")
    assert result.reasons["gcc_order"].endswith(f"the better form keeps {both}")


def test_a_scale_that_the_cpu_lacks_is_priced_as_a_shift():
    result = compared(
        "(mem:SI (plus:SI (ashift:SI (reg:SI 101) (const_int 2)) (reg/f:SI 100)))", Options(cpu="68000")
    )
    assert "mult" in result.entries["gcc_order"].output
    assert result.entries["gcc_order"].cost == result.entries["written"].cost


def test_the_reason_names_the_step_that_greedy_refuses():
    reason = compared(Path(INDEX).read_text()).reasons["greedy"]
    assert "into (plus:SI (ashift:SI (reg:SI 101) (const_int 2)) (const_int 12)), but gains nothing" in reason


def test_greedy_takes_steps_that_gain():
    result = compared("(neg:SI (neg:SI (xor:SI (reg:SI 100) (const_int 0))))")
    assert result.entries["greedy"] == ("(reg:SI 100)", (0, 0))


def test_gccs_order_merges_an_insn_into_its_one_user():
    result = compared(
        "(set (reg:SI 101) (plus:SI (reg:SI 100) (const_int 3)))"
        "(set (reg:SI 102) (plus:SI (reg:SI 101) (const_int 4))) (use (reg:SI 102))"
    )
    assert result.entries["gcc_order"].output.startswith(
        "(set (reg:SI 102) (plus:SI (reg:SI 100) (const_int 7)))"
    )


def test_a_loss_is_shown_and_counted():
    text = "(div (div (div (div x 3) 5) 7) 11)"
    arguments = ["compare", "-", "--max-nodes", "1", "--max-iterations", "1"]
    document = json.loads(CliRunner().invoke(main, [*arguments, "--json"], input=text).stdout)
    (result,) = document["results"]
    assert result["loses_to"] == ["greedy"]
    assert result["saturated"]["cycles"] > result["greedy"]["cycles"]
    assert document["totals"]["greedy"]["wins"] == 1
    assert "saturation loses to greedy" in CliRunner().invoke(main, arguments, input=text).stdout


@pytest.mark.parametrize("options", trial.SETTINGS, ids=lambda o: f"{o.cpu}-{o.goal}")
def test_every_way_keeps_the_meaning(options):
    start = 100 * trial.SETTINGS.index(options)
    expressions = [Expression("", generate.expression(start + n, effects=n % 4 == 0)) for n in range(20)]
    blocks = [generate.block(start + n, 5) for n in range(8)]
    for unit, (result,) in zip(
        [*expressions, *blocks], compare_units([*expressions, *blocks], options, causes=False), strict=True
    ):
        assert "gcc_order" not in result.losses
        for way, (output, _) in result.entries.items():
            job = unit.rtx if isinstance(unit, Expression) else unit
            assert difference(job, trial.reread(job, output)) is None, way


def test_a_real_dump():
    (dump,) = gcc.dumps(
        next(path for path in gcc.zlib_files() if path.stem == "inftrees"), passes=["combine"]
    )
    options = Options()
    results = [
        result for each in compare_units(read(load(str(dump))), options, causes=False) for result in each
    ]
    assert not any("gcc_order" in result.losses for result in results)
    assert any(result.reasons for result in results)
