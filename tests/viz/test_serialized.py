"""`viz -o OUT.json`, in the format of `egraph-serialize`."""

import json
import os
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

import egraph

_MOUNT = """async ([program, graph]) => {
    const { mount } = await import(URL.createObjectURL(new Blob([program], { type: "text/javascript" })));
    mount(document.getElementById("view")).render([graph]);
}"""


@pytest.fixture
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"), chromium_sandbox=os.geteuid() != 0
        )


def test_egglogs_visualizer_draws_it(browser, cli, tmp_path):
    cli("viz", "examples/index.rtl", "-o", path := tmp_path / "graph.json")
    graph, folder = json.loads(path.read_text()), Path(find_spec("egglog").origin).parent
    page, errors = browser.new_page(offline=True), []
    page.on("pageerror", errors.append)
    page.set_content('<div id="view" style="height: 700px"></div>')
    page.add_style_tag(path=folder / "visualizer.css")
    page.evaluate(_MOUNT, [(folder / "visualizer.js").read_text(), path.read_text()])
    expect(page.locator(".react-flow__node-node")).to_have_count(len(graph["nodes"]), timeout=60_000)
    expect(page.locator(".react-flow__node-class")).to_have_count(len(graph["class_data"]))
    expect(page.locator("#view")).to_contain_text("mult:SI")
    page.close()
    assert errors == []


def cheapest(graph):
    """The cost of each e-class as a tree, as extraction-gym's bottom-up extractor finds it."""
    nodes, best = graph["nodes"], {}
    for _ in nodes:
        for node in nodes.values():
            below = [best.get(nodes[child]["eclass"]) for child in node["children"]]
            if None not in below:
                total = node["cost"] + sum(below)
                best[node["eclass"]] = min(total, best.get(node["eclass"], total))
    return best


def test_an_extractor_finds_our_cost():
    [result] = egraph.optimize("(lshiftrt:SI (reg:SI 100) (const_int 13))", cpu="68000")
    first, last = (result.inspect().serialized(iteration=n) for n in (0, None))
    costs = [cheapest(graph)[graph["root_eclasses"][0]] for graph in (first, last)]
    assert costs == [result.before.cycles, result.after.cycles]


@pytest.mark.parametrize("files", ["examples/half.c", "examples/tenth.s --abi gcc"])
def test_every_root_of_a_block_has_a_term(cli, tmp_path, files):
    cli("viz", *files.split(), "-o", path := tmp_path / "graph.json")
    graph = json.loads(path.read_text())
    assert set() < set(graph["root_eclasses"]) <= cheapest(graph).keys() == graph["class_data"].keys()
