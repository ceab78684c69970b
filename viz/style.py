"""Colours, and text for Graphviz's HTML-like labels.

The colours are Okabe and Ito's, or tints of them. Each comes with a word, so none has to be told by its hue.
"""

import html
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import graphviz

MONO = "DejaVu Sans Mono,Menlo,Consolas,monospace"
SANS = "DejaVu Sans,Helvetica,Arial,sans-serif"
INK, FAINT, LINE, PAPER, WHITE = "#1a1a1a", "#555555", "#a8a8a8", "#f1f1f1", "#ffffff"
PAGE_WIDTH = 1000
"""In points. A picture this wide, shrunk to a page of 900 pixels, still has labels of 11 pixels or more."""


class Badge(NamedTuple):
    """A coloured word that marks a box. `ink` is for the word, and `tint` for the box."""

    word: str
    colour: str
    ink: str
    tint: str


INPUT = Badge("in", "#0072b2", WHITE, "#dcedf8")
OUTPUT = Badge("out", "#e69f00", INK, "#ffeec7")
ADDRESS = Badge("ea", INK, WHITE, WHITE)
NEW = Badge("new", "#8fe0c8", INK, "#e6f8f2")


def printable(text: str) -> str:
    """With an escape for each character that XML or a terminal would not show as it is."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def shortened(text: str, length: int) -> str:
    """The end of a name tells more than its start."""
    return text if len(text) <= length else f"…{text[1 - length :]}"


def place(source: str, function: str, length: int) -> str:
    """A long path loses its folders first."""
    name = source if len(source) <= length else source.rpartition("/")[2]
    return shortened(name, length) + (f" in {shortened(function, length // 2)}" if function else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith(('s', 'ch')) else 's'}"


def font(text: str, size: float, colour: str = INK, face: str = SANS, bold: bool = False) -> str:
    """All text in a label comes through here. Graphviz reads `\\N` and the like even in HTML."""
    safe = html.escape(printable(text), quote=False).replace("\\", "\\\\") or " "
    content = f"<b>{safe}</b>" if bold else safe
    return f'<font face="{face}" point-size="{size}" color="{colour}">{content}</font>'


def cell(content: str, **attributes: object) -> str:
    return "<td" + "".join(f' {name}="{value}"' for name, value in attributes.items()) + f">{content}</td>"


def table(rows: Sequence[str], **attributes: object) -> str:
    given = {"border": 0, "cellborder": 0, "cellspacing": 0, "cellpadding": 2} | attributes
    opening = "".join(f' {name}="{value}"' for name, value in given.items())
    return f"<table{opening}>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def badge(mark: Badge) -> str:
    return cell(font(mark.word, 10, mark.ink, bold=True), bgcolor=mark.colour)


def _filler(title: str, legend: Sequence[tuple[str, str]]) -> str:
    """Graphviz would stretch the legend's keys to the width of a long title."""
    spare = 9 * len(title) - sum(40 + 6 * len(meaning) for _, meaning in legend)
    return cell("", width=spare) if spare > 0 else ""


def new_graph(
    name: str, title: str, notes: Sequence[str], legend: Sequence[tuple[str, str]]
) -> "graphviz.Digraph":
    """`legend` pairs a cell with what it means."""
    from viz.notebook import Digraph

    graph = Digraph(name)
    graph.attr(bgcolor=WHITE, fontname=SANS, pad="0.12", labelloc="t", labeljust="l")
    graph.attr("node", fontname=MONO, shape="plain")
    graph.attr("edge", fontname=SANS, arrowsize="0.7", color=LINE)
    rows = [cell(font(title, 15, bold=True), align="left")] if title else []
    rows += [cell(font(note, 11, FAINT), align="left") for note in notes]
    if legend:
        keys = "".join(sample + cell(font(f" {meaning}   ", 11)) for sample, meaning in legend)
        rows.append(cell(table([keys + _filler(title, legend)]), align="left"))
    if rows:
        graph.attr(label=f"<{table(rows)}>")
    return graph
