"""`rules find`: it finds again the rules that are taken out, and prints what `--rules` takes."""

import json
from dataclasses import replace

import pytest
from click.testing import CliRunner

from egraph.cli import main
from egraph.jobs.finding import find_rules
from egraph.search.options import Options
from egraph.search.pipeline import optimize_tasks
from egraph.search.tasks import Task
from rewrites.proof.rules.gate import admit
from rtl.semantics.evaluate import difference
from rtl.source import Source
from rtl.syntax.reader import parse_rtx
from rtl.text.files import read

SETTINGS = Options(cpu="68000").context()

TAKEN_OUT = {
    # A guard on a constant, and a computed constant.
    "umod-pow2": ("(umod:SI (reg:SI 100) (const_int 16))", "(umod:SI (reg:SI 100) (const_int 4096))"),
    # A guard on two constants, and their product.
    "udiv-twice": (
        "(udiv:SI (udiv:SI (reg:SI 100) (const_int 10)) (const_int 6))",
        "(udiv:HI (udiv:HI (reg:HI 100) (const_int 7)) (const_int 11))",
    ),
    # A guard on what is known of an operand.
    "mult-by-bit": (
        "(mult:SI (reg:SI 100) (and:SI (reg:SI 101) (const_int 1)))",
        "(mult:HI (reg:HI 100) (lshiftrt:HI (reg:HI 101) (const_int 15)))",
    ),
    # Shifts by a variable.
    "clear-low-bits": (
        "(ashift:SI (lshiftrt:SI (reg:SI 100) (reg:SI 101)) (reg:SI 101))",
        "(ashift:HI (lshiftrt:HI (reg:HI 100) (reg:SI 101)) (reg:SI 101))",
    ),
    # The result is longer, and cheaper.
    "rotate-through-swap": ("(rotate:SI (reg:SI 100) (const_int 12))",) * 2,
}
"""A rule, an input that needs it, and another input that the new rule must serve too."""

UNKNOWN = "(mult:SI (umin:SI (reg:SI 100) (const_int 1)) (umin:SI (reg:SI 100) (reg:SI 101)))"


def without(name):
    rules = tuple(rule for rule in SETTINGS.rules if rule.name != name)
    assert len(rules) < len(SETTINGS.rules)
    return replace(SETTINGS, rules=rules)


def optimized(texts, settings):
    return [done.best for done in optimize_tasks([Task(parse_rtx(text)) for text in texts], settings)]


def cycles(texts, settings):
    return [best.cost.cycles for best in optimized(texts, settings)]


def run(tmp_path, text, *arguments):
    (tmp_path / "in.rtl").write_text(text)
    return CliRunner().invoke(main, ["rules", "find", "--cpu", "68000", str(tmp_path / "in.rtl"), *arguments])


@pytest.mark.parametrize("name", TAKEN_OUT)
def test_a_rule_that_is_taken_out_is_found_again(name):
    texts, poorer = TAKEN_OUT[name], without(name)
    found = find_rules(read(Source(texts[0])), poorer, 100)
    admitted = admit([Source("\n".join(map(str, found.rules)))], only_proved=False)
    assert admitted.rules
    restored = optimized(texts, replace(poorer, rules=(*poorer.rules, *admitted.rules)))
    for text, best, full, lost in zip(
        texts, restored, cycles(texts, SETTINGS), cycles(texts, poorer), strict=True
    ):
        assert best.cost.cycles <= full < lost
        assert difference(parse_rtx(text), best.code) is None


def test_what_our_rules_or_a_new_one_derive_is_left_out():
    text = "\n".join(TAKEN_OUT["umod-pow2"])
    assert find_rules(read(Source(text)), SETTINGS, 100).rules == []
    assert len(find_rules(read(Source(text)), without("umod-pow2"), 100).rules) == 1


def test_an_expression_may_span_the_insns_of_a_block():
    block = """(set (reg:SI 101) (udiv:SI (mem:SI (reg/f:SI 100)) (const_int 10)))
               (set (mem:SI (reg/f:SI 100)) (udiv:SI (reg:SI 101) (const_int 6)))
               (use (reg/f:SI 100))"""
    (rule,) = find_rules(read(Source(block)), without("udiv-twice"), 100).rules
    assert rule.found.identity.startswith("(x /u c) /u d = x /u (c * d)")
    assert rule.after.cycles < rule.before.cycles


def test_the_output_is_ready_for_rules(tmp_path):
    path = str(tmp_path / "new.pd")
    assert run(tmp_path, UNKNOWN, "-o", path).exit_code == 0
    command = ["optimize", "--cpu", "68000", "--json", str(tmp_path / "in.rtl")]
    before, after = (
        json.loads(CliRunner().invoke(main, command + more).stdout)["results"][0]["after"]["cycles"]
        for more in ([], ["--rules", path])
    )
    assert after < before
    assert json.loads(run(tmp_path, UNKNOWN, "--rules", path, "--json").stdout)["rules"] == []


def test_json_has_each_rule_with_its_example():
    (rule,) = find_rules(read(Source(TAKEN_OUT["umod-pow2"][0])), without("umod-pow2"), 100).rules
    entry = json.loads(json.dumps(rule.to_json()))
    assert entry["text"].startswith(f"/* {entry['name']}: ")
    assert difference(parse_rtx(entry["example"]), parse_rtx(entry["equal"])) is None
    assert entry["after"]["cycles"] < entry["before"]["cycles"]


def test_the_limit_counts_expressions(tmp_path):
    done = run(tmp_path, UNKNOWN, "--limit", "1", "--json")
    document = json.loads(done.stdout)
    assert document["searched"] == 1
    assert f"searched 1 of 1 expressions (--limit leaves out {document['left_out']})" in done.stderr


def test_without_a_file_the_same_expressions_are_listed_each_time():
    first, second = (CliRunner().invoke(main, ["rules", "find", "--limit", "2", "--json"]) for _ in range(2))
    assert json.loads(first.stdout)["searched"] == 2
    assert first.stdout == second.stdout


def test_a_files_name_cannot_end_the_comment():
    units = read(Source(TAKEN_OUT["umod-pow2"][0], "a*/(simplify\nb.rtl"))
    (rule,) = find_rules(units, without("umod-pow2"), 100).rules
    assert len(admit([Source(str(rule))], only_proved=False).proved) == 1


def test_bad_input_is_an_error_with_its_place(tmp_path):
    done = run(tmp_path, "(plus:SI (reg:SI 100)")
    assert done.exit_code == 2
    assert "in.rtl:1:" in done.stderr
