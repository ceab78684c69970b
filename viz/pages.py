"""One HTML page that needs nothing else. Its frame, style and script are in `page/`."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from string import Template
from typing import Any

from viz import classes, rules
from viz.model import EClass, ENode, GraphFrame, Story, Summary, ViewOptions
from viz.style import printable

_FOLDER = Path(__file__).with_name("page")
_MARKUP = str.maketrans({"<": "\\u003c", ">": "\\u003e", "&": "\\u0026"})


def html(summaries: Sequence[Summary], stories: Iterable[Story], options: ViewOptions | None = None) -> str:
    """Every summary is listed, in the order given. Those that have a story can be opened."""
    options = options or ViewOptions()
    data = {
        "view": options.view,
        "iteration": options.iteration,
        "blocks": [{**asdict(summary), "source": printable(summary.source)} for summary in summaries],
        "stories": {story.summary.number: _story(story, options) for story in stories},
    }
    frame, style, script = (
        (_FOLDER / name).read_text("utf-8") for name in ("index.html", "page.css", "page.js")
    )
    text = json.dumps(data, separators=(",", ":")).translate(_MARKUP)
    return Template(frame).substitute(style=style, script=script, data=text)


def _story(story: Story, options: ViewOptions) -> dict[str, Any]:
    graph = rules.as_networkx(story.firings)
    drawing = rules.draw(graph, "")
    return {
        "frames": [_frame(frame, story.summary, options) for frame in story.frames],
        "rules": {"svg": _inline(drawing.svg), "note": drawing.note, "rows": rules.as_json(graph)},
        "steps": [*map(asdict, story.steps)],
        "listings": [listing._asdict() for listing in story.listings],
    }


def _frame(frame: GraphFrame, summary: Summary, options: ViewOptions) -> dict[str, Any]:
    drawing = classes.draw(frame, summary, depth=options.depth, forms=options.forms, bare=True)
    return {
        "svg": _inline(drawing.svg),
        "note": drawing.note,
        "work": frame.work,
        "classes": {number: _class(eclass) for number, eclass in frame.classes.items()},
    }


def _inline(svg: str) -> str:
    """Without the DOCTYPE, which names a file on the web."""
    return svg[svg.index("<svg") :]


def _class(eclass: EClass) -> tuple[object, ...]:
    """Lists, not objects, since a large graph has tens of thousands. `readClass` in page.js names them."""
    return eclass.mode, eclass.known, int(eclass.merged), [*map(_node, eclass.nodes)]


def _node(node: ENode) -> tuple[object, ...]:
    leaf = [*map(printable, node.leaf)] if node.leaf else 0
    costs, marks = (node.cost or 0, node.as_address or 0), (int(node.is_input), int(node.is_output))
    return node.op, node.operands, leaf, *costs, node.rule, node.iteration, *marks, node.address
