"""One HTML page that needs nothing else. Its frame, style and scripts are in `page/`."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from difflib import SequenceMatcher
from pathlib import Path
from string import Template
from typing import Any

from viz import classes, rules
from viz.model import CodeVersion, EClass, ENode, GraphFrame, Story, Summary, ViewOptions
from viz.style import printable

_FOLDER = Path(__file__).with_name("page")
_SCRIPTS = ("elements", "address", "picture", "frames", "closeup", "explorer", "sections", "main")
_FILES = ("index.html", "page.css", *(f"{name}.js" for name in _SCRIPTS))
_REGISTER = re.compile(r"(?<=%[ad])\d")
_MARKUP = str.maketrans({"<": "\\u003c", ">": "\\u003e", "&": "\\u0026"})


def html(summaries: Sequence[Summary], stories: Iterable[Story], options: ViewOptions | None = None) -> str:
    """Every summary is listed, in the order given. Those that have a story can be opened."""
    options = options or ViewOptions()
    data = {
        "view": options.view,
        "iteration": options.iteration,
        "roles": rules.MEANINGS,
        "blocks": [*map(_block, summaries)],
        "stories": {story.summary.number: _story(story, options) for story in stories},
    }
    frame, style, *scripts = ((_FOLDER / name).read_text("utf-8") for name in _FILES)
    text = json.dumps(data, separators=(",", ":")).translate(_MARKUP)
    return Template(frame).substitute(style=style, script="\n".join(scripts), data=text)


def _block(summary: Summary) -> dict[str, Any]:
    return {key: printable(each) if isinstance(each, str) else each for key, each in asdict(summary).items()}


def _story(story: Story, options: ViewOptions) -> dict[str, Any]:
    def picture(frame: GraphFrame, news: bool) -> dict[str, str]:
        depth, forms = options.depth, options.forms
        return _picture(classes.draw(frame, story.summary, depth=depth, forms=forms, bare=True, news=news))

    graph = rules.as_networkx(story.firings)
    return {
        "cause": story.cause and story.cause._asdict(),
        "baselines": [baseline._asdict() for baseline in story.baselines],
        "frames": [_frame(frame) | picture(frame, news=True) for frame in story.frames],
        "result": picture(story.frames[-1], news=False),
        "rules": {**_picture(rules.draw(graph, "")), "rows": rules.as_json(graph)},
        "steps": [*map(asdict, story.steps)],
        "listings": [_listing(story.listings[0], story.listings[-1])]
        + [_listing(listing, story.listings[0]) for listing in story.listings[1:]],
    }


def _picture(drawing: classes.Drawing) -> dict[str, str]:
    """Without the DOCTYPE, which names a file on the web."""
    return {"svg": drawing.svg[drawing.svg.index("<svg") :], "note": drawing.note}


def _listing(listing: CodeVersion, other: CodeVersion) -> dict[str, Any]:
    rtl = _with_changes(listing.rtl.splitlines(), other.rtl.splitlines())
    return listing._asdict() | {"rtl": rtl, "asm": _with_changes(listing.asm, other.asm)}


def _with_changes(lines: Sequence[str], others: Sequence[str]) -> tuple[Sequence[str], list[int]]:
    """The lines, and the numbers of those that the others lack, whichever registers they use."""
    own, other = ([_REGISTER.sub("", line) for line in each] for each in (lines, others))
    runs = SequenceMatcher(a=own, b=other, autojunk=False).get_opcodes()
    return lines, [n for kind, start, end, _, _ in runs if kind != "equal" for n in range(start, end)]


def _frame(frame: GraphFrame) -> dict[str, Any]:
    shown = [_class(*pair) for pair in frame.classes.items()]
    return {"work": frame.work, "roots": frame.roots, "classes": shown}


def _class(number: int, eclass: EClass) -> tuple[object, ...]:
    """Lists, not objects, since a large graph has tens of thousands. `readClass` in frames.js names them."""
    merges = [(merge.eclass, merge.rule, _node(merge.node)) for merge in eclass.merges]
    return (
        number,
        eclass.mode,
        eclass.known,
        [*map(_node, eclass.nodes)],
        merges,
        [*map(_node, eclass.dropped)],
    )


def _node(node: ENode) -> tuple[object, ...]:
    leaf = [*map(printable, node.leaf)] if node.leaf else 0
    costs, marks = (node.cost or 0, node.as_address or 0), (int(node.is_input), int(node.is_output))
    return node.op, node.operands, leaf, *costs, node.rule, node.iteration, *marks, node.address, node.dropped
