"""The gate for users' rules, its cache, and the `rules` command."""

import json

import pytest
from click.testing import CliRunner

from egraph.cli import main
from rewrites.pd.ruleset import shipped_forms
from rewrites.proof.rules import prover
from rewrites.proof.rules.gate import admit
from rtl.host import cache
from rtl.source import Source
from tests.rewrites.term_store import results

GOOD = "/* twice: it undoes itself. */\n(simplify (bswap (bswap @x)) @x)\n"
BAD = "/* careless: 0 / 0. */\n(simplify (div @x @x) 1)\n"


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def proofs(monkeypatch):
    """The names of the rules that the prover is asked about."""
    asked, prove = [], prover.prove
    monkeypatch.setattr(prover, "prove", lambda form: asked.append(form.name) or prove(form))
    return asked


def run(*arguments, text=None):
    return CliRunner().invoke(main, ["rules", *arguments], input=text, catch_exceptions=False)


def test_one_wrong_rule_keeps_all_out():
    admitted = admit([Source(GOOD), Source(BAD)], only_proved=False)
    assert admitted.rules == admitted.left_out == ()
    assert [(verdict.name, verdict.verdict) for verdict in admitted.refused] == [("careless", "refuted")]


def test_only_proved_leaves_the_rest_out():
    admitted = admit([Source(BAD + GOOD)], only_proved=True)
    assert (
        [rule.name for rule in admitted.rules] == [verdict.name for verdict in admitted.proved] == ["twice"]
    )
    assert [verdict.name for verdict in admitted.left_out] == ["careless"]
    assert admitted.refused == ()


def test_gimple_is_admitted_as_rtl_without_repetitions():
    rules = admit([Source("(simplify (bit_not (negate @0)) (plus @0 { -1; }))")], only_proved=False).rules
    assert len(rules) == 1
    assert results(rules, "(not:HI (neg:HI x:HI))") == {"(plus:HI x:HI -1:HI)"}


def test_verdicts_are_cached_by_content(proofs):
    first = admit([Source(GOOD + BAD, "a.pd")], only_proved=True)
    assert admit([Source(GOOD + BAD, "a.pd")], only_proved=True).left_out == first.left_out
    moved = admit([Source(GOOD + BAD, "b.pd")], only_proved=True)
    assert (moved.left_out[0].source, len(moved.rules)) == ("b.pd:4", 1)
    assert proofs == ["twice", "careless"]
    assert admit([Source(GOOD.replace("@x)\n", "0)\n"), "a.pd")], only_proved=False).refused


def test_another_prover_proves_again(proofs, monkeypatch):
    admit([Source(GOOD)], only_proved=False)
    monkeypatch.setattr("rtl.host.cache.version", lambda: "another")
    admit([Source(GOOD)], only_proved=False)
    assert proofs == ["twice", "twice"]


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:-9], lambda b: b"\xff" + b, lambda b: b.replace(b"refuted", b"proved")],
)
def test_a_damaged_entry_is_not_believed(damage):
    admit([Source(BAD)], only_proved=False)
    (entry,) = (x for x in cache.folder("entries").iterdir() if b"refuted" in x.read_bytes())
    entry.write_bytes(damage(entry.read_bytes()))
    assert admit([Source(BAD)], only_proved=False).refused[0].verdict == "refuted"


def test_the_cache_need_not_be_writable(tmp_path):
    (tmp_path / "cache").write_text("a file is in the way")
    assert len(admit([Source(GOOD)], only_proved=False).rules) == 1


def test_prove_prints_each_verdict_and_exits_with_1_for_a_finding(tmp_path):
    (tmp_path / "a.pd").write_text(GOOD + BAD)
    done = run("prove", "a.pd")
    assert done.exit_code == 1
    assert done.stdout.splitlines()[1:] == [
        "a.pd:4: careless: refuted: in QI with @x = 0, the pattern is an unknown value and the result is 1",
        "2 rules: 1 proved, 1 refuted",
    ]


def test_prove_as_json_from_standard_input():
    done = run("prove", "-", "--json", text=GOOD)
    report = json.loads(done.stdout)
    assert (done.exit_code, report["format"], report["counts"]) == (0, 1, {"proved": 1})
    assert [list(rule) for rule in report["rules"]] == [["name", "source", "verdict", "reason"]]


def test_processes_give_the_same_verdicts(tmp_path, monkeypatch):
    (tmp_path / "a.pd").write_text((GOOD + BAD) * 5)
    alone = run("prove", "a.pd", "--jobs", "1").stdout
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "other"))
    assert run("prove", "a.pd", "--jobs", "2").stdout == alone


def test_list_shows_our_rules_or_a_files(tmp_path):
    (tmp_path / "a.pd").write_text(GOOD)
    assert run("list", "a.pd").stdout == "a.pd:2: twice: (simplify (bswap (bswap @x)) @x)\n"
    listed = json.loads(run("list", "--json").stdout)["rules"]
    assert [rule["name"] for rule in listed] == [form.name for form in shipped_forms()]


def test_a_listed_rule_has_the_forms_around_it(tmp_path):
    rule = "(for op (plus ior) (if (type == SImode) (simplify (op @x 0) @x)))"
    (tmp_path / "a.pd").write_text(rule.replace(" (if", "\n  (if"))
    assert run("list", "a.pd").stdout == f"a.pd:2: {rule}\n"
    assert json.loads(run("list", "a.pd", "--json").stdout)["rules"][0]["text"] == rule


@pytest.mark.parametrize("command", ["list", "prove"])
def test_bad_input_exits_with_2(command, tmp_path):
    (tmp_path / "a.pd").write_text("(simplify (neg @x)")
    for file in ("a.pd", "missing.pd"):
        done = run(command, file)
        assert (done.exit_code, done.stdout) == (2, "")
        assert done.stderr.startswith(file)
