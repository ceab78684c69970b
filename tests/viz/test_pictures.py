"""`viz` and `optimize --viz`: what the pictures show, in each format."""

import json
import re
import shlex
from itertools import combinations, pairwise
from pathlib import Path
from xml.etree import ElementTree

import pygraphviz
import pytest
from PIL import Image

from egraph.search.options import Options
from judges.generators import generate
from judges.optimizer import chains
from rtl.program import Expression
from rtl.syntax.printer import show
from viz import render, style

INDEX = "examples/index.rtl"
SVG = "{http://www.w3.org/2000/svg}"


def texts(svg):
    return [
        "".join(text.itertext()).replace("\xa0", " ").strip()
        for text in ElementTree.XML(svg).iter(f"{SVG}text")
    ]


@pytest.fixture
def drawn(cli, tmp_path):
    def draw(*arguments, text=None):
        cli("viz", *arguments, "-o", tmp_path / "out.svg", text=text)
        return texts((tmp_path / "out.svg").read_bytes())

    return draw


@pytest.mark.parametrize(("view", "word"), [("classes", "d8(An,Xn)"), ("rules", "linear form")])
def test_each_view_in_each_format_needs_no_program(cli, tmp_path, monkeypatch, view, word):
    monkeypatch.setenv("PATH", "")
    for kind in ("svg", "png", "dot", "html"):
        cli("viz", INDEX, "--view", view, "-o", tmp_path / f"out.{kind}")
    assert word in texts((tmp_path / "out.svg").read_bytes())
    assert word in texts(pygraphviz.AGraph(tmp_path / "out.dot").draw(format="svg", prog="dot"))
    assert word in (tmp_path / "out.html").read_text()
    colours = {colour for _, colour in Image.open(tmp_path / "out.png").convert("RGB").getcolors(1 << 20)}
    assert tuple(bytes.fromhex(style.OUTPUT.colour[1:])) in colours


def test_a_class_shows_its_mode_range_and_cost(drawn):
    shown = drawn("-", text="(plus:SI (and:SI (reg:SI 100) (const_int 60)) (const_int 1))")
    assert {"SI", "1 to 61, 1 modulo 4", "0 to 60, multiple of 4", "0 cycles", "in", "out"} <= set(shown)
    assert "0 bytes" in drawn(INDEX, "--for", "size")


def test_flags_choose_the_iteration_the_depth_and_the_forms(drawn):
    def boxes(*flags):
        return sum(bool(re.fullmatch(r"e\d+", a)) and b == "SI" for a, b in pairwise(drawn(INDEX, *flags)))

    assert "by linear form" not in drawn(INDEX, "--iteration", 0)
    assert boxes("--depth", 1) == 1 < boxes("--depth", 2) < boxes()
    assert any("Left out" in text for text in drawn(INDEX, "--forms", 1))
    assert any("all shown" in text for text in drawn(INDEX, "--forms", 99))


def test_of_a_dump_the_block_that_gains_most_is_drawn(cli, drawn, dump):
    results = json.loads(cli("optimize", dump, "--cpu", 68000, "--json").stdout)["results"]

    def change(result):
        return f"{result['before']['cycles']} → {result['after']['cycles']} cycles"

    best = max(results, key=lambda result: result["before"]["cycles"] - result["after"]["cycles"])
    assert change(best) in drawn(dump, "--cpu", 68000)[0]
    assert change(results[2]) in drawn(dump, "--cpu", 68000, "--block", 3)[0]


def test_a_title_has_the_c_line_and_the_function(drawn, dump):
    assert drawn(dump, "--block", 1)[0].startswith("t.c:2 in pick: ")


def test_the_picture_of_an_iteration_marks_its_news(drawn):
    shown = drawn("examples/multiply.rtl", "--cpu", 68000, "--iteration", 2)
    assert {"new", "dropped: it equals its own operand"} <= set(shown)
    assert any(re.fullmatch(r"merged with e\d+ by truncate-extension", text) for text in shown)


def test_a_value_that_the_output_reuses_is_drawn_before_what_is_unchanged(drawn):
    values = [f"(xor:QI (reg:QI 98) (reg:QI {n}))" for n in range(50, 80)]
    values += [
        f"(truncate:QI (lshiftrt:HI {x} (const_int 8)))" for x in ("(reg:HI 99)", "(not:HI (reg:HI 99))")
    ]
    rtl = "".join(f"(set (mem:QI (reg/f:SI {n})) {value})" for n, value in enumerate(values, 100))
    assert re.search(r"\bout not e\d+ ", " ".join(drawn("-", "--cpu", 68000, text=rtl)))


def test_optimize_draws_and_prints_what_it_would_without(cli, tmp_path):
    assert cli("optimize", INDEX, "--viz", tmp_path / "a.dot").stdout == cli("optimize", INDEX).stdout
    cli("viz", INDEX, "-o", tmp_path / "b.dot")
    assert (tmp_path / "a.dot").read_text() == (tmp_path / "b.dot").read_text()


def test_an_address_that_is_kept_is_marked_too(drawn):
    assert "d16(An)" in drawn("-", text="(set (mem:SI (plus:SI (reg/f:SI 100) (const_int 8))) (reg:SI 101))")


def test_a_large_graph_is_cut_to_a_page_and_says_so(cli, tmp_path):
    cli("viz", "-", "-o", tmp_path / "out.svg", text=show(generate.sum_spellings(3, 1, most_terms=40)[0]))
    svg = (tmp_path / "out.svg").read_text()
    whole, missing = re.search(
        r"([\d,]+) e-nodes in .* Left out: ([\d,]+) e-nodes", " ".join(texts(svg))
    ).groups()
    assert int(whole.replace(",", "")) > int(missing.replace(",", "")) > 100
    assert render.size(svg)[0] <= style.PAGE_WIDTH


def test_classes_that_use_each_other(drawn):
    """Graphviz aborted on such a pair when edges were clipped at clusters."""
    halves = "(plus:SI (lshiftrt:SI (reg:SI 47) (const_int 16)) (lshiftrt:SI (reg:SI 48) (const_int 16)))"
    assert "zero_extend" in drawn("-", "--cpu", 68000, text=f"(minus:SI {halves} (reg:SI 55))")


def test_random_graphs_can_be_drawn():
    units = [
        generate.block(n) if n % 2 else Expression("x", generate.expression(n, 4, True)) for n in range(8)
    ]
    for _, inspection in chains.explained(units, Options(cpu="68000")):
        for view in ("classes", "rules"):
            assert render.size(render.svg(inspection.graphviz(view)))[0] <= 1.2 * style.PAGE_WIDTH


@pytest.mark.parametrize(
    "text", ['(call (mem:QI (symbol_ref:SI ("f"))) (const_int 0))', "(const_int 1)", "(reg:DF 99)"]
)
def test_code_with_little_or_no_graph(cli, drawn, tmp_path, text):
    assert "cycles" in drawn("-", text=text)[0]
    assert (
        "no rule fired" in cli("viz", "-", "--view", "rules", "-o", tmp_path / "out.html", text=text).stdout
    )


def test_a_symbol_stays_text(cli, drawn, tmp_path, symbol):
    name, rtl = symbol
    assert any(name in text for text in drawn("-", text=rtl))
    for kind in ("dot", "png"):
        cli("viz", "-", "-o", tmp_path / f"out.{kind}", text=rtl)
    again = pygraphviz.AGraph(tmp_path / "out.dot").draw(format="svg", prog="dot")
    assert any(name in text for text in texts(again))
    assert Image.open(tmp_path / "out.png").width > 100
    assert name in cli("explain", "-", text=rtl).stdout


def test_a_files_name_stays_text(drawn, tmp_path):
    (path := tmp_path / '<b>"&\x1b\\G.rtl').write_text(Path(INDEX).read_text())
    for view in ("classes", "rules"):
        assert '<b>"&\\x1b\\G.rtl' in drawn(path, "--view", view)[0]


def test_the_rule_table_has_what_fired(cli, tmp_path):
    (own := tmp_path / "own.pd").write_text(
        "/* mine: a test. */\n(simplify (xor (and @x @y) (xor @x @y)) (ior @x @y))\n"
    )
    both = "(reg:SI 100) (reg:SI 101)"
    rtl = f"(neg:SI (xor:SI (and:SI {both}) (xor:SI {both})))\n" + Path(INDEX).read_text()
    flags = ("viz", "-", "--view", "rules", "--rules", own)
    rules = {rule["name"]: rule for rule in json.loads(cli(*flags, "--json", text=rtl).stdout)["rules"]}
    assert rules["mine"]["fed_by"]["input"] == rules["mine"]["firings"] > 0
    assert rules["linear form"]["role"] == "path"
    assert rules["shift-as-mult"]["role"] == "no use"
    assert "shift-as-mult" in rules["mult-as-shift"]["fed_by"]
    rows = cli(*flags, text=rtl).stdout.splitlines()[2:]
    assert [row.split("  ")[0] for row in rows] == list(rules)


def test_rules_that_feed_each_other_are_a_cycle(drawn):
    shown = drawn("-", "--view", "rules", text="(truncate:HI (ltu:SI (reg:SI 100) (reg:SI 101)))")
    assert {"cycle 1: these feed each other", "resize-compare", "compare-swap"} <= set(shown)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o OUT.pdf", "end it in one of .svg, .png, .dot, .html"),
        ("", "name the picture with -o"),
        ("-o OUT.svg --block 2", "there is no block 2"),
        ("-o OUT.svg --iteration 99", "has no iteration 99"),
        ("-o OUT.html --iteration 99", "has no iteration 99"),
        ("-o OUT.svg --view rules --depth 1", "need --view classes"),
        ("-o OUT/missing.png", "cannot write"),
    ],
)
def test_bad_usage(cli, tmp_path, arguments, message):
    flags = [word.replace("OUT", str(tmp_path / "out")) for word in arguments.split()]
    assert message in cli("viz", INDEX, *flags, status=2).stderr
    assert not list(tmp_path.glob("out*"))


def test_the_readmes_picture_is_what_its_command_makes(drawn):
    (command,) = re.findall(r"^egraph viz (.*) -o (docs/\S+)$", Path("README.md").read_text(), re.MULTILINE)
    assert texts(Path(command[1]).read_bytes())[:2] == drawn(*shlex.split(command[0]))[:2]


# Machado, Oliveira and Fernandes (2009), at full severity, over linear RGB.
EYES = {
    "protan": [(0.152, 1.053, -0.205), (0.115, 0.786, 0.099), (-0.004, -0.048, 1.052)],
    "deutan": [(0.367, 0.861, -0.228), (0.280, 0.673, 0.047), (-0.012, 0.043, 0.969)],
    "tritan": [(1.256, -0.077, -0.179), (-0.078, 0.931, 0.148), (0.005, 0.691, 0.304)],
    "none": [(0.213, 0.715, 0.072)] * 3,
}


@pytest.mark.parametrize("eye", EYES)
def test_marks_differ_in_lightness_for_every_eye(eye):
    def lightness(colour):
        linear = [(byte / 255) ** 2.2 for byte in bytes.fromhex(colour[1:])]
        seen = [sum(a * b for a, b in zip(row, linear, strict=True)) for row in EYES[eye]]
        return 0.05 + sum(a * b for a, b in zip(EYES["none"][0], seen, strict=True))

    def contrast(*colours):
        return max(map(lightness, colours)) / min(map(lightness, colours))

    marks = (style.INPUT, style.OUTPUT, style.ADDRESS, style.NEW)
    assert min(contrast(a.colour, b.colour) for a, b in combinations(marks, 2)) > 1.3
    assert min(contrast(mark.colour, mark.ink) for mark in marks) > 4
    assert min(contrast(mark.tint, style.FAINT) for mark in marks) > 4.5
