"""The graph of which rule made the match for which, as a picture and as a table."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import networkx

from rtl.source import InputError
from rtl.spelling import choices_for
from viz import render, style
from viz.classes import Drawing
from viz.model import Firings, Site, Summary, Tally
from viz.style import Badge, cell, counted, font, table
from viz.tables import text_table

if TYPE_CHECKING:
    import graphviz

    RuleGraph = networkx.DiGraph[str]

INPUT = "input"
_ROLES = {
    "path": Badge("path", *style.OUTPUT[1:]),
    "helps": Badge("helps", style.OUTPUT.tint, style.INK, style.WHITE),
    "no use": Badge("no use", style.FAINT, style.WHITE, "#e6e6e6"),
    "idle": Badge("idle", style.PAPER, style.INK, style.WHITE),
}
MEANINGS = {
    "path": "a step to the result",
    "helps": "led to one",
    "no use": "only grew the graph",
    "idle": "added no e-node",
}
"""Of the roles."""
_FIGURES = {
    "cycles saved": "cycles_saved",
    "bytes saved": "bytes_saved",
    "firings": "firings",
    "e-nodes": "added",
    "merges": "merged",
}
"""The titles of a table's columns, with their keys."""
_BUDGETS = (20, 16, 12, 9, 6)  # So many rules are tried in turn, until the picture fits a page.
_FEEDERS = 2  # The strongest so many edges into each rule are drawn, besides those that led to the result.
_NAME = 40


def as_networkx(firings: Firings) -> "RuleGraph":
    """Rules come in the order of what they save, of their roles, and of how much they grew the graph."""
    graph: RuleGraph = networkx.DiGraph()
    graph.add_node(INPUT, role=INPUT, **dict.fromkeys(_FIGURES.values(), 0), cycle=0)
    order = list(_ROLES)

    def rank(name: str) -> tuple[object, ...]:
        x = firings.rules[name]
        return not x.sites, -x.cycles_saved, -x.bytes_saved, order.index(_role(x)), -x.added, -x.firings, name

    for name in sorted(firings.rules, key=rank):
        figures = {key: getattr(firings.rules[name], key) for key in _FIGURES.values()}
        graph.add_node(name, role=_role(firings.rules[name]), **figures, cycle=0)
    for pair, count in sorted(firings.fed.items()):
        graph.add_edge(*pair, matches=count, useful=pair in firings.useful)
    places = {name: place for place, name in enumerate(graph)}
    groups = (group for group in networkx.strongly_connected_components(graph) if len(group) > 1)
    for number, group in enumerate(sorted(groups, key=lambda group: min(map(places.__getitem__, group))), 1):
        for name in group:
            graph.nodes[name]["cycle"] = number
    return graph


def focused(graph: "RuleGraph", name: str) -> "RuleGraph":
    """One rule, with those that made its matches and those whose matches it made."""
    if name == INPUT or name not in graph:
        fired = [each for each in graph if each != INPUT]
        raise InputError(
            f"no rule or step named {name} has fired", hint=choices_for(name, fired) if fired else ""
        )
    edges = [(a, b, data) for a, b, data in graph.edges(data=True) if name in (a, b)]
    near = {end for edge in edges for end in edge[:2]}
    part: RuleGraph = networkx.DiGraph(focus=name)
    part.add_nodes_from((x, graph.nodes[x]) for x in (INPUT, name, *(x for x in graph if x in near)))
    part.add_edges_from(edges)
    return part


def _role(tally: Tally) -> str:
    return "path" if tally.on_path else "helps" if tally.helped else "no use" if tally.added else "idle"


def _feeders(graph: "RuleGraph", name: str) -> list[tuple[str, int]]:
    """The rules that made matches for this one, each with their number, most first."""
    return sorted(((a, edge["matches"]) for a, edge in graph.pred[name].items()), key=lambda pair: -pair[1])


def as_json(graph: "RuleGraph") -> list[dict[str, Any]]:
    return [
        {"name": name, **rule, "fed_by": dict(_feeders(graph, name))}
        for name, rule in graph.nodes(data=True)
        if name != INPUT
    ]


def as_table(graph: "RuleGraph") -> str:
    rows, numeric = [], (*_FIGURES, "cycle")
    for rule in as_json(graph):
        feeders = [f"{name} {count}" for name, count in rule["fed_by"].items()]
        fed = ", ".join(feeders[:3] + [f"{len(feeders) - 3} more"] * (len(feeders) > 3))
        cells = (rule["name"], rule["role"], *(rule[key] for key in _FIGURES.values()), rule["cycle"] or "")
        rows.append([style.printable(str(each)) for each in (*cells, fed)])
    return (
        text_table(["rule", "role", *numeric, "matches made by"], rows, numeric)
        if rows
        else "no rule fired\n"
    )


def sites_table(sites: Sequence[Site]) -> str:
    titles = ["where it saves", "block", "cycles", "bytes"]
    rows = ([style.printable(x.title), str(x.block), str(x.cycles), str(x.bytes)] for x in sites)
    return text_table(titles, rows, titles[1:]) if sites else "nothing is lost without it\n"


def title(summaries: Sequence[Summary]) -> str:
    if len(summaries) == 1:
        return (
            f"Rules in {style.place(summaries[0].place or summaries[0].source, summaries[0].function, _NAME)}"
        )
    return f"Rules in {counted(len(summaries), 'block')}"


def draw(graph: "RuleGraph", title: str) -> Drawing:
    """As many rules as fit a page. Without a title there is no legend either."""
    names = _by_interest(graph)
    names.sort(key=lambda name: name != graph.graph.get("focus"))
    for count in dict.fromkeys(min(budget, len(names)) for budget in _BUDGETS):
        picture, note = _picture(graph, [INPUT, *names[:count]], title)
        drawing = Drawing(picture, render.svg(picture), note)
        if render.size(drawing.svg)[0] <= style.PAGE_WIDTH:
            break
    return drawing


def _by_interest(graph: "RuleGraph") -> list[str]:
    """The path comes first, but after every two of its rules comes one of those that waste most."""
    places: dict[str, float] = {}
    for roles, pace, start in (
        (("path", "helps"), 1, 0),
        (("no use",), 2, 1.5),
        (("idle",), 1, len(graph) * 2),
    ):
        names = (name for name in graph if graph.nodes[name]["role"] in roles)
        places.update((name, start + pace * index) for index, name in enumerate(names))
    return sorted(places, key=places.__getitem__)


def _picture(graph: "RuleGraph", names: list[str], title: str) -> tuple["graphviz.Digraph", str]:
    edges = _edges(graph, names)
    missing = [(len(graph) - len(names), "rule"), (graph.number_of_edges() - len(edges), "edge")]
    firings = sum(graph.nodes[name]["firings"] for name in graph)
    note = f"{counted(firings, 'firing')} of {counted(len(graph) - 1, 'rule')}."
    if left_out := ", ".join(counted(*each) for each in missing if each[0]):
        note += f" Left out: {left_out}; the table has every rule."
    notes = ["An arrow from A to B counts the matches of B that A made.", note]
    legend = [(style.badge(mark), MEANINGS[role]) for role, mark in _ROLES.items()]
    picture = style.new_graph("rules", title, notes if title else [], legend if title else [])
    picture.attr(ranksep="0.3", nodesep="0.22")
    ids = {name: f"r{number}" for number, name in enumerate(graph)}
    for cycle in dict.fromkeys(graph.nodes[name]["cycle"] for name in names):
        with picture.subgraph(name=f"cluster_cycle{cycle}" if cycle else "others") as group:
            if cycle:
                label = font(f"cycle {cycle}: these feed each other", 11, style.INPUT.colour, bold=True)
                group.attr(
                    label=f"<{label}>", style="rounded,dashed", color=style.INPUT.colour, penwidth="1.5"
                )
            for name in names:
                if graph.nodes[name]["cycle"] == cycle:
                    group.node(ids[name], f"<{_box(name, graph.nodes[name])}>", id=ids[name])
    for a, b in edges:
        count, useful = graph.edges[a, b]["matches"], graph.edges[a, b]["useful"]
        picture.edge(
            ids[a],
            ids[b],
            label=f"<{font(f' {count:,}', 11, style.INK if useful else style.FAINT, bold=useful)}>",
            color=style.OUTPUT.colour if useful else style.LINE,
            penwidth=f"{2.6 if useful else 0.9 + math.log10(count) / 2:.1f}",
        )
    return picture, note


def _edges(graph: "RuleGraph", names: list[str]) -> list[tuple[str, str]]:
    """Each rule keeps its strongest edges in, and in a cycle one from within it."""
    edges: list[tuple[str, str]] = []
    for name in names:
        feeders = [a for a, _ in _feeders(graph, name) if a in names]
        cycle = graph.nodes[name]["cycle"]
        within = [a for a in feeders if cycle and a != name and graph.nodes[a]["cycle"] == cycle]
        useful = [a for a in feeders if graph.edges[a, name]["useful"]]
        kept = (
            feeders
            if len(names) <= min(_BUDGETS)
            else [*useful[: _FEEDERS + 1], *feeders[:_FEEDERS], *within[:1]]
        )
        edges += [(a, name) for a in dict.fromkeys(kept)]
    return edges


def _box(name: str, rule: dict[str, Any]) -> str:
    if name == INPUT:
        return table(
            [cell(font(name, 12.5, style.INPUT.ink, bold=True))], bgcolor=style.INPUT.colour, cellpadding=6
        )
    mark = _ROLES[rule["role"]]
    grown = [f"+{counted(rule['added'], 'e-node')}"] * bool(rule["added"])
    grown += [counted(rule["merged"], "merge")] * bool(rule["merged"])
    saved = [counted(rule[f"{x}s_saved"], x) for x in ("cycle", "byte") if rule[f"{x}s_saved"] > 0]
    rows = [
        cell(font(style.shortened(name, _NAME), 12.5, bold=True), colspan=2),
        style.badge(mark) + cell(font(counted(rule["firings"], "firing"), 10.5)),
        *([cell(font(", ".join(grown), 10.5), colspan=2)] if grown else []),
        *(cell(font(f"saves {each}", 10.5, bold=True), colspan=2) for each in saved[:1]),
    ]
    on_path = rule["role"] in ("path", "helps")
    colour = style.OUTPUT.colour if on_path else style.LINE
    return table(rows, border=1 + (rule["role"] == "path"), color=colour, bgcolor=mark.tint, cellspacing=1)
