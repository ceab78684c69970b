"""The view of the rules: what each saves, and the focus on one."""

import json

FILES = ("examples/shift.rtl", "examples/index.rtl", "examples/block.rtl", "--cpu", "68000")


def test_a_focus_has_the_rules_neighbours_and_sites(cli, tmp_path):
    whole = {
        x["name"]: x for x in json.loads(cli("viz", *FILES, "--view", "rules", "--json").stdout)["rules"]
    }
    document = json.loads(
        cli("viz", *FILES, "--rule", "linear form", "--json", "-o", tmp_path / "a.dot").stdout
    )
    first, *others = document["rules"]
    fed = {name for name, rule in whole.items() if "linear form" in rule["fed_by"]}
    assert first == whole["linear form"]
    assert {x["name"] for x in others} == (fed | set(first["fed_by"])) - {"input", "linear form"} != set()
    assert len(others) < len(whole) - 1
    assert sorted(site["block"] for site in document["sites"]) == [2, 3]
    assert sum(site["cycles"] for site in document["sites"]) == first["cycles_saved"] > 0
    assert f"saves {first['cycles_saved']} cycles" in (tmp_path / "a.dot").read_text()


def test_a_rule_that_has_not_fired(cli):
    assert "linear form" in cli("viz", "examples/index.rtl", "--rule", "linear-form", status=2).stderr
