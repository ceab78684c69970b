"""The API's graphs, and how results show in Jupyter."""

import dataclasses
import pickle

import graphviz
import networkx
import pytest
from IPython.core.formatters import DisplayFormatter

import egraph
from tests.paths import ROOT


@pytest.fixture(scope="module")
def result():
    return egraph.optimize(ROOT / "examples/index.rtl")[0]


def test_results_and_graphs_show_as_svg_without_dot(result, monkeypatch):
    monkeypatch.setenv("PATH", "")
    inspection = result.inspect()
    assert isinstance(inspection, egraph.Inspection) and isinstance(inspection.graphviz(), graphviz.Digraph)
    for shown in (result, inspection, inspection.graphviz(), inspection.graphviz("rules")):
        assert "linear form" in DisplayFormatter().format(shown)[0]["image/svg+xml"]


def test_the_networkx_graphs_are_whole(result, tmp_path):
    inspection = result.inspect()
    graph = inspection.networkx()
    nodes = [node for _, node in graph.nodes(data=True) if node["kind"] == "node"]
    assert sorted(node["op"] for node in nodes if node["address"]) == ["ashift", "plus", "plus"]
    assert sum(node["input"] for node in nodes) == 8 == len(inspection.networkx(iteration=0)) / 2
    (root,) = (node for _, node in graph.nodes(data=True) if node.get("root"))
    assert (root["cycles"], root["bytes"]) == result.after
    rules = inspection.networkx("rules")
    assert sum(added for _, added in rules.nodes(data="added")) == len(nodes) - 8
    assert networkx.descendants(rules, "input") == set(rules) - {"input"}
    networkx.write_graphml(graph, tmp_path / "graph.xml")
    assert len(networkx.read_graphml(tmp_path / "graph.xml")) == len(graph)


def test_a_result_is_still_plain_data(result):
    assert "_record" not in dataclasses.asdict(result)
    assert dataclasses.replace(result) == result
    assert pickle.loads(pickle.dumps(result)).inspect().steps[-1].term == result.output


@pytest.mark.parametrize("wish", [{"view": "nodes"}, {"iteration": -1}, {"depth": 0}])
def test_bad_wishes(result, wish):
    with pytest.raises(egraph.InputError):
        result.inspect().graphviz(**wish)
