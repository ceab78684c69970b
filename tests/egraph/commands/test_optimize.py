"""`optimize` as a user meets it: flags, JSON, errors, and files."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import pytest
from click.testing import CliRunner

import egraph
from egraph.cli import main
from egraph.jobs import optimizer
from egraph.search.tasks import Priced
from judges.generators import generate
from judges.toolchain import gcc
from rtl.expr import MAX_NESTING
from rtl.syntax.printer import show
from rtl.syntax.reader import parse_rtx
from tests.paths import ROOT

INDEX = str(ROOT / "examples/index.rtl")


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


def optimize(*arguments, text=None):
    return CliRunner().invoke(main, ["optimize", *map(str, arguments)], input=text, catch_exceptions=False)


def run_module(*arguments, **keywords):
    return subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=ROOT, text=True, check=False, **keywords
    )


def test_json_has_the_documented_shape():
    document = json.loads(optimize(INDEX, "--json", "--asm").stdout)
    (result,) = document["results"]
    assert (document["format"], document["cpu"]) == (1, "68020")
    assert result["source"] == f"{INDEX}:2"
    assert (result["before"], result["after"]) == ({"cycles": 11, "bytes": 6}, {"cycles": 9, "bytes": 4})
    assert (result["stop"], result["asm"]) == ("saturated", ["move.l 12(%a0,%d0.l*4),%d0"])
    assert (result["registers"], result["result"]) == ({"100": "a0", "101": "d0"}, "d0")


def test_the_output_is_input_that_costs_what_was_claimed():
    files = sorted((ROOT / "examples").glob("*.rtl"))
    first = json.loads(optimize(*files, "--json").stdout)["results"]
    second = json.loads(optimize("-", "--json", text=optimize(*files, "--asm").stdout).stdout)["results"]
    assert [r["output"] for r in first] == [r["input"] for r in second]
    # The canonical form of that chain of sums is grouped otherwise than its assembly, as the manual allows.
    dearer = [a["source"] for a, b in zip(first, second, strict=True) if a["after"] != b["before"]]
    assert dearer == [f"{ROOT / 'examples/missed.rtl'}:2"]


def test_blocks_stay_apart_when_read_again(tmp_path):
    texts = [
        "(set (reg:SI 0) (const_int 1))",
        "(set (reg:SI 0) (const_int 2))",
        "(set (mem:SI (reg/f:SI 100)) (plus:SI (mult:SI (reg:SI 101) (const_int 10)) (reg:SI 102)))",
        "(set (reg:HI 100) (plus:HI (reg:HI 100) (const_int 0)))",
    ]
    for number, text in enumerate(texts):
        (tmp_path / f"{number}.rtl").write_text(text)
    files = sorted(tmp_path.glob("*.rtl"))
    first = json.loads(optimize(*files, "--json").stdout)["results"]
    second = json.loads(optimize("-", "--json", text=optimize(*files).stdout).stdout)["results"]
    assert [(r["output"], r["after"]) for r in first] == [(r["input"], r["before"]) for r in second]


def test_asm_has_the_old_code_beside_the_new():
    [result] = json.loads(optimize(INDEX, "--json", "--asm").stdout)["results"]
    rows = [line.partition("| was: ") for line in optimize(INDEX, "--asm").stdout.splitlines()]
    assert [old for _, _, old in rows if old] == result["asm_before"] != result["asm"]
    assert [new[7:].strip() for new, _, _ in rows if new.startswith(";; asm:")] == result["asm"]


def test_asm_says_when_a_job_does_not_fit():
    text = "(reg:SI 100)"
    for n in range(101, 112):
        text = f"(xor:SI {text} (reg:SI {n}))"
    (result,) = json.loads(optimize("-", "--asm", "--json", text=text).stdout)["results"]
    assert (result["asm"], result["asm_error"]) == (None, "does not fit in the data registers")
    assert result["after"] == {"cycles": 22, "bytes": 22}


@pytest.mark.parametrize("name", ["x\\nrts", "a;b", "x|y", 'q\\"'])
def test_a_symbol_cannot_add_to_the_assembly(name):
    (result,) = egraph.optimize(f'(mem:SI (symbol_ref:SI ("{name}")))', asm=True)
    assert result.asm is None
    assert "cannot spell" in result.asm_error
    assert all(line.startswith(";;") for line in result.comments().splitlines())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n(plus:SI (reg:HI 100) (const_int 4))", "bad.rtl:2:10: plus:SI has an operand of mode HI"),
        ("(plus:SI (reg:SI 100)", "bad.rtl:1:"),
        ("(pluss:SI (reg:SI 100) (reg:SI 101))", "did you mean plus"),
    ],
)
def test_bad_input_is_placed_and_leaves_the_output_file_alone(tmp_path, text, message):
    (tmp_path / "bad.rtl").write_text(text)
    (tmp_path / "out").write_text("old")
    outcome = optimize(INDEX, tmp_path / "bad.rtl", "-o", tmp_path / "out")
    assert outcome.exit_code == 2
    assert message in outcome.stderr
    assert (tmp_path / "out").read_text() == "old"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.rtl"], "missing.rtl"),
        ([INDEX, "--cpu", "6502"], "68000"),
        ([INDEX, "-o", "/no/such/x"], "/no/such/x"),
    ],
)
def test_bad_usage_exits_with_2(arguments, message):
    outcome = optimize(*arguments)
    assert outcome.exit_code == 2
    assert message in outcome.stderr


def test_nesting_up_to_the_limit_is_optimized():
    text = "(not:SI " * (MAX_NESTING - 2) + "(reg:SI 100)" + ")" * (MAX_NESTING - 2)
    assert egraph.optimize(text)[0].output == "(reg:SI 100)"


def test_a_users_rule_is_proved_and_used(tmp_path):
    (tmp_path / "mine.pd").write_text(
        "(simplify (smax @x (umin @x 0)) (smax @x 0))\n(simplify (abs (smax @x 0)) (smax @x 0))"
    )
    (tmp_path / "odd.pd").write_text("(simplify (and (mult (plus @x 1) @x) 1) 0)")
    text = "(and:SI (mult:SI (plus:SI (reg:SI 100) (const_int 1)) (reg:SI 100)) (const_int 1))"
    assert "(const_int 0)" not in optimize("-", text=text).stdout
    assert (
        "\n(const_int 0)\n"
        in optimize("-", "--rules", tmp_path / "mine.pd", "--rules", tmp_path / "odd.pd", text=text).stdout
    )


def test_a_rule_that_is_not_proved_is_refused_or_left_out(tmp_path):
    (tmp_path / "wrong.pd").write_text(
        "(simplify (us_minus @x @x) 0)\n/* one: no. */ (simplify (div @x @x) 1)"
    )
    text = "(plus:SI (div:SI (reg:SI 100) (reg:SI 100)) (us_minus:SI (reg:SI 101) (reg:SI 101)))"
    refused = optimize("-", "--rules", tmp_path / "wrong.pd", text=text)
    assert (refused.exit_code, refused.stdout) == (1, "")
    assert "wrong.pd:2: one: refuted" in refused.stderr
    lenient = optimize("-", "--rules", tmp_path / "wrong.pd", "--only-proved", text=text)
    assert "div:SI" in lenient.stdout and "us_minus" not in lenient.stdout
    assert "using 1 proved rules; left out 1 (1 refuted)" in lenient.stderr
    with pytest.raises(egraph.UnprovedRulesError):
        egraph.optimize(text, rules=[tmp_path / "wrong.pd"])


def test_verify_proves_a_right_output():
    outcome = optimize(INDEX, ROOT / "examples/block.rtl", "--verify", "--json")
    assert outcome.exit_code == 0
    assert [result["verified"] for result in json.loads(outcome.stdout)["results"]] == ["proved", "proved"]


def test_verify_catches_a_planted_fault_and_keeps_the_input(monkeypatch):
    real = optimizer.optimize_tasks

    def faulty(tasks, settings):
        for done in real(tasks, settings):
            wrong = parse_rtx(show(done.best.code).replace("const_int 12", "const_int 16"))
            yield replace(done, best=Priced(wrong, done.best.cost))

    monkeypatch.setattr(optimizer, "optimize_tasks", faulty)
    outcome = optimize(INDEX, "--verify", "--json")
    (result,) = json.loads(outcome.stdout)["results"]
    assert (outcome.exit_code, result["verified"]) == (1, "refuted")
    assert (result["output"], result["after"]) == (result["input"], result["before"])
    assert "the input is kept" in outcome.stderr


def test_processes_and_hash_seeds_change_nothing(tmp_path):
    (tmp_path / "many.rtl").write_text("\n".join(show(generate.expression(n, 2)) for n in range(140)))
    (dump,) = gcc.dumps(next(path for path in gcc.zlib_files() if path.stem == "adler32"), passes=["combine"])
    outputs = [
        run_module(
            *("-m", "egraph", "optimize", tmp_path / "many.rtl", dump, "--asm", "--jobs", jobs),
            env=os.environ | {"PYTHONHASHSEED": str(jobs)},
            capture_output=True,
        ).stdout
        for jobs in (1, 2)
    ]
    assert outputs[0] == outputs[1]
    assert ";; total on the 68020:" in outputs[0]


def test_help_imports_neither_egglog_nor_z3():
    done = run_module("-X", "importtime", "-m", "egraph", "--help", capture_output=True)
    assert "optimize" in done.stdout
    assert not {"egglog", "z3"} & {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
