"""The Python API: it gives what the commands give, and has a hint for each slip."""

import json

import pytest
from click.testing import CliRunner

import egraph
from egraph.cli import main
from tests.paths import ROOT


@pytest.mark.parametrize(
    ("name", "flags", "keywords"), [("canon", ["--trace"], {"trace": True}), ("compare", [], {})]
)
def test_a_function_gives_what_its_command_does(name, flags, keywords):
    path = ROOT / "examples/block.rtl"
    document = json.loads(CliRunner().invoke(main, [name, str(path), "--json", *flags]).stdout)
    assert [x.to_json() for x in getattr(egraph, name)(path, **keywords)] == document["results"] != []


def test_rules_as_text(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    term, rule = (
        "(xor (and x y) (xor x y))",
        "/* mine: a test. */ (simplify (xor (and @x @y) (xor @x @y)) (%s @x @y))",
    )
    assert "mine" in egraph.optimize(term, rules=rule % "ior")[0].inspect().networkx("rules")
    with pytest.raises(egraph.UnprovedRulesError, match="<rules 2>:1"):
        egraph.compare(term, rules=[rule % "ior", rule % "and"])
    with pytest.raises(egraph.InputError, match="cannot read"):
        egraph.optimize(term, rules=["missing (1).pd"])


def test_a_result_of_c_has_its_function_and_line():
    [result] = egraph.optimize(path := ROOT / "examples/half.c", cflags="-Dhalf=other")
    assert (result.function, result.file, result.line) == ("other", str(path), 2)


def test_a_file_name_as_text_gets_a_hint(tmp_path):
    (path := tmp_path / "t.rtl").write_text("(reg:SI 100)")
    with pytest.raises(egraph.InputError, match=r"pathlib\.Path"):
        egraph.optimize(str(path))


def test_limits_of_another_type_get_a_hint():
    with pytest.raises(egraph.InputError, match=r"egraph\.Limits"):
        egraph.optimize("(reg:SI 100)", limits=5)
