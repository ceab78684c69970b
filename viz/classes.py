"""The e-graph itself: a cluster for each e-class, with a row for each e-node."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from viz import render, style
from viz.excerpt import Excerpter, GraphExcerpt
from viz.model import EClass, ENode, GraphFrame, ShownCost, Summary
from viz.style import cell, counted, font, table

if TYPE_CHECKING:
    import graphviz
    import networkx

FORMS = 3
MOST_CLASSES = 200  # Graphviz takes minutes over many more.
# So many e-classes are tried in turn, until the picture fits a page.
_BUDGETS = (24, 18, 14, 11, 8, 6, 4)
_PAGE, _WINDOW = (style.PAGE_WIDTH, 1400), (style.PAGE_WIDTH, 800)
_NAME = 40  # Characters of a symbol or a rule.
_ROOT_SKETCH = 14
_MARKS, _SMALL_LETTER = 26, 5.9  # Widths, in points.
_LINES = 6  # Of assembly.
_NEWS = 2  # Merges, and dropped e-nodes, in one box.


class Drawing(NamedTuple):
    graph: "graphviz.Digraph"
    svg: str
    note: str
    """What is left out."""


def draw(
    frame: GraphFrame,
    summary: Summary,
    *,
    asm: Sequence[str] = (),
    depth: int | None = None,
    forms: int | None = None,
    bare: bool = False,
    news: bool = False,
) -> Drawing:
    """Unless `depth` or `forms` is given, as much as fits a page. A `bare` picture has no title or legend.

    With `news` it marks what the iteration added and merged.
    """
    news = news and frame.iteration > 0
    bounds = _WINDOW if bare else _PAGE

    def excess(drawing: Drawing) -> float:
        return max(length / most for length, most in zip(render.size(drawing.svg), bounds, strict=True))

    tried: list[Drawing] = []
    for excerpt in _excerpts(frame, depth, forms, news):
        painter, tried = _Painter(excerpt, summary, bare, news), []
        for direction in ("LR", "TB"):
            graph = painter.graph(direction, asm)
            tried.append(Drawing(graph, render.svg(graph), painter.note()))
            if excess(tried[-1]) <= 1:
                return tried[-1]
    return min(tried, key=excess)


def _excerpts(frame: GraphFrame, depth: int | None, forms: int | None, news: bool) -> Iterator[GraphExcerpt]:
    """Ever smaller. Other forms give way before any e-class of the input or the output does."""
    if depth is not None or forms is not None:
        yield Excerpter(frame, forms or FORMS, forms or FORMS, depth, news).excerpt(MOST_CLASSES)
        return
    generous, sparing = Excerpter(frame, FORMS, FORMS, None, news), Excerpter(frame, FORMS - 1, 1, None, news)
    for excerpter, least in ((generous, generous.marked), (sparing, 0)):
        counts = dict.fromkeys(min(budget, len(excerpter.order)) for budget in _BUDGETS)
        yield from (excerpter.excerpt(count) for count in counts if count >= least)


class _Painter:
    """Makes the DOT for one excerpt."""

    def __init__(self, excerpt: GraphExcerpt, summary: Summary, bare: bool, news: bool) -> None:
        self.excerpt, self.frame, self.summary, self.bare = excerpt, excerpt.frame, summary, bare
        self.shows_news = news

    def note(self) -> str:
        frame, (classes, nodes) = self.frame, self.excerpt.left_out()
        whole = f"{counted(frame.size, 'e-node')} in {counted(len(frame.classes), 'e-class')}"
        if not frame.classes:
            return "There is no e-graph: no insn here may be rewritten."
        sequel = f" After extraction: {frame.sequel}." if frame.sequel else ""
        if not nodes:
            return f"{whole}, all shown.{sequel}"
        roots = len(frame.roots) - len(self.excerpt.roots)
        missing = [
            counted(n, noun) for n, noun in ((nodes, "e-node"), (classes, "e-class"), (roots, "root")) if n
        ]
        return f"{whole}. Left out: {', '.join(missing)}.{sequel}"

    def _heading(self, asm: Sequence[str]) -> "graphviz.Digraph":
        if self.bare:
            return style.new_graph("egraph", "", [], [])
        summary, frame = self.summary, self.frame
        change = summary.change.replace("->", "→")
        place = style.place(summary.place or summary.source, summary.function, _NAME)
        title = f"{place}: {change} on the {summary.cpu}"
        ending = f" ({summary.stop})" if frame.iteration == frame.last else ""
        notes = [f"Iteration {frame.iteration} of {frame.last}{ending}. {self.note()}"]
        if 0 < len(asm) <= _LINES and len(lines := ";  ".join(asm)) < 3 * _NAME:
            notes.insert(0, f"Result:  {lines}")
        legend = [(style.badge(style.INPUT), "input"), (style.badge(style.OUTPUT), "extracted")]
        if any(node.address for nodes in self.excerpt.drawn.values() for node in nodes):
            legend.append((style.badge(style.ADDRESS), "in one addressing mode"))
        if self.shows_news:
            legend.append((style.badge(style.NEW), "this iteration"))
        legend.append((cell(font("12", 11, face=style.MONO)), "is (const_int 12)"))
        return style.new_graph("egraph", title, notes, legend)

    def graph(self, direction: str, asm: Sequence[str]) -> "graphviz.Digraph":
        graph, drawn = self._heading(asm), self.excerpt.drawn
        # Edges end at the node inside a cluster: with `lhead`, Graphviz aborts on some cycles of two.
        graph.attr(rankdir=direction, ranksep="0.55", nodesep="0.2")
        texts = {
            root.template.format(*map(self._root_operand, root.operands)): root for root in self.excerpt.roots
        }
        for number, (text, root) in enumerate(texts.items()):
            if text:
                label = table(
                    [cell(font(text, 12, face=style.MONO))], border=1, style="rounded", cellpadding=4
                )
                graph.node(f"root{number}", f"<{label}>", id=f"root{number}")
                for operand in dict.fromkeys(a for a in root.operands if a in drawn):
                    graph.edge(f"root{number}", f"n{operand}", color=style.INK)
        for number, nodes in drawn.items():
            with graph.subgraph(name=f"cluster_e{number}") as cluster:
                cluster.attr(id=f"e{number}", label="", style="rounded,filled", margin="3")
                cluster.attr(color=style.LINE, fillcolor=style.PAPER)
                cluster.node(f"n{number}", f"<{self._box(number, nodes)}>", id=f"n{number}")
        for number, nodes in drawn.items():
            for row, node in enumerate(nodes):
                tail = f"n{number}:p{row}" + (":e" if direction == "LR" else "")
                inner = (a for operand in node.operands for a in self.excerpt.mentioned(operand))
                for head in dict.fromkeys(a for a in (*node.operands, *inner) if a in drawn and a != number):
                    look = (
                        self._edge(node, head)
                        if head in node.operands
                        else {"style": "dotted", "color": style.FAINT}
                    )
                    graph.edge(tail, f"n{head}", **look)
        return graph

    def _edge(self, node: ENode, operand: int) -> dict[str, str]:
        if node.address and any(inner.address for inner in self.excerpt.drawn[operand]):
            return {"color": style.ADDRESS.colour, "penwidth": "3", "weight": "8"}
        if node.is_output:
            return {"color": style.OUTPUT.colour, "penwidth": "2.4", "weight": "4"}
        if node.is_input:
            return {"color": style.INPUT.colour, "penwidth": "1.5", "style": "dashed", "weight": "2"}
        return {}

    def _operand(self, eclass: int) -> str:
        return style.shortened(self.excerpt.operand(eclass), _NAME)

    def _root_operand(self, eclass: int) -> str:
        return style.shortened(self.excerpt.operand(eclass, _ROOT_SKETCH), _NAME)

    def _cost(self, cost: ShownCost | None) -> str:
        return counted(self.summary.measure(cost), self.summary.unit[:-1]) if cost else ""

    def _box(self, number: int, nodes: Sequence[ENode]) -> str:
        eclass = self.frame.classes[number]
        name = font(f"e{number}", 12, face=style.MONO, bold=True) + font(f"  {eclass.mode}  ", 11)
        heading = [name + font(self._cost(eclass.cost), 11, bold=True)]
        heading += [font(f"{eclass.known} ", 10.5, style.FAINT)] if eclass.known else []
        rows = [cell(line, align="left", cellpadding=1) for line in heading]
        hidden = len(eclass.nodes) - len(nodes)
        merges = _merges(eclass) if self.shows_news else []
        rows += [cell(font(text, 10.5), align="left", bgcolor=style.NEW.colour) for text in merges]
        nodes = [*nodes, *eclass.dropped[:_NEWS]] if self.shows_news else nodes
        parts = [self._lines(node) for node in nodes]
        width = max(
            _MARKS * any(self._marks(node)) + own for node, (_, own) in zip(nodes, parts, strict=True)
        )
        width = max(width, *(int(_SMALL_LETTER * len(text)) for text in (eclass.known, *merges)))
        for row, (node, (lines, _)) in enumerate(zip(nodes, parts, strict=True)):
            rows.append(cell(self._row(node, lines, width), cellpadding=0, port=f"p{row}"))
        if hidden:
            rows.append(cell(font(f"and {hidden:,} more", 10.5, style.FAINT), align="left", cellpadding=1))
        return table(rows, cellspacing=2)

    def _lines(self, node: ENode) -> tuple[list[str], int]:
        """With about their width. Graphviz would share what a short row lacks with its marks."""
        if node.leaf:
            term = font(text := style.shortened(node.leaf.rtl, 2 * _NAME), 12.5, face=style.MONO)
        else:
            operands = "".join(f" {self._operand(a)}" for a in node.operands)
            text = node.op + operands
            term = font(node.op, 12.5, face=style.MONO, bold=True) + font(operands, 12.5, face=style.MONO)
        cost = "" if node.leaf else self._cost(node.cost)
        if node.as_address:
            cost = f"{cost}; {self.summary.measure(node.as_address)} as address".removeprefix("; ")
        remarks = [cost, "" if node.is_input else f"by {style.shortened(node.rule, _NAME)}"]
        remarks += [f"dropped: {node.dropped}"] if node.dropped else []
        lines = [term, *(font(remark, 10.5, style.FAINT) for remark in remarks if remark)]
        if node.address:
            lines.append(font(node.address, 10.5, bold=True))
        return lines, int(6 + max(7.5 * len(text), *(_SMALL_LETTER * len(remark) for remark in remarks)))

    def _row(self, node: ENode, lines: Sequence[str], width: int) -> str:
        marks = list(self._marks(node))
        tint = next((m.tint for m in (style.OUTPUT, style.INPUT, style.NEW) if m in marks), style.WHITE)
        text = cell(
            table([cell(line, align="left") for line in lines], cellpadding=0),
            cellpadding=3,
            width=width - _MARKS * bool(marks),
        )
        badges = (
            cell(table([*map(style.badge, marks)], cellpadding=1), cellpadding=0, width=_MARKS)
            if marks
            else ""
        )
        return table([badges + text], border=1, color=style.LINE, bgcolor=tint)

    def _marks(self, node: ENode) -> Iterator[style.Badge]:
        fresh = self.shows_news and node.iteration == self.frame.iteration
        marks = style.INPUT, style.OUTPUT, style.ADDRESS, style.NEW
        shown = node.is_input, node.is_output, node.address, fresh
        return (mark for mark, is_shown in zip(marks, shown, strict=True) if is_shown)


def _merges(eclass: EClass) -> list[str]:
    texts = [f"merged with e{each.eclass} by {style.shortened(each.rule, _NAME)}" for each in eclass.merges]
    return texts if len(texts) <= _NEWS else [*texts[: _NEWS - 1], f"and with {len(texts) - _NEWS + 1} more"]


def as_networkx(frame: GraphFrame) -> "networkx.MultiDiGraph[str]":
    """The whole e-graph. E-class `e7` points to its e-nodes `e7.0`, `e7.1`, and they to their operands."""
    import networkx

    graph: networkx.MultiDiGraph[str] = networkx.MultiDiGraph(iteration=frame.iteration)
    roots = {operand for root in frame.roots for operand in root.operands}
    for number, eclass in frame.classes.items():
        graph.add_node(
            f"e{number}",
            kind="class",
            mode=eclass.mode,
            known=eclass.known,
            root=number in roots,
            **_costs(eclass),
        )
        for index, node in enumerate(eclass.nodes):
            name = f"e{number}.{index}"
            operands = " ".join(f"e{operand}" for operand in node.operands)
            graph.add_node(
                name,
                kind="node",
                op=node.op,
                mode=node.mode,
                rtl=style.printable(node.leaf.rtl) if node.leaf else f"({node.op}:{node.mode} {operands})",
                rule=node.rule,
                iteration=node.iteration,
                input=node.is_input,
                output=node.is_output,
                address=node.address,
                **_costs(node),
            )
            graph.add_edge(f"e{number}", name)
            for position, operand in enumerate(node.operands):
                graph.add_edge(name, f"e{operand}", operand=position)
    return graph


def _costs(priced: EClass | ENode) -> dict[str, Any]:
    """Graph file formats have no null, so what has no cost has no such attributes."""
    return priced.cost._asdict() if priced.cost else {}
