"""From DOT to an image, with the Graphviz that is inside pygraphviz's wheel."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import graphviz

_DPI = 120
_LONGEST_SIDE = 8000  # Pixels.
_FONT_WARNING = re.compile(rb"(?m)^(?:Fontconfig|\r?\n\(.*\): Pango-).*\n?")


def svg(graph: "graphviz.Digraph") -> str:
    return _draw(graph.source, "svg").decode()


def png(graph: "graphviz.Digraph") -> bytes:
    inches = _LONGEST_SIDE / _DPI
    return _draw(graph.source, "png", dpi=str(_DPI), size=f"{inches},{inches}")


def size(drawing: str) -> tuple[int, int]:
    """The width and height of an SVG, in points."""
    found = re.search(r'<svg width="(\d+)pt" height="(\d+)pt"', drawing)
    assert found
    return int(found[1]), int(found[2])


def _draw(source: str, kind: str, **attributes: str) -> bytes:
    import pygraphviz

    with _without_font_warnings():
        graph = pygraphviz.AGraph(string=source)
        graph.graph_attr.update(attributes)
        data: bytes = graph.draw(format=kind, prog="dot")
    return data


@contextmanager
def _without_font_warnings() -> Iterator[None]:
    """From C, the wheel's fontconfig complains of a newer configuration, and Pango of a missing font."""
    sys.stderr.flush()
    with tempfile.TemporaryFile() as caught:
        real = os.dup(2)
        os.dup2(caught.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(real, 2)
            os.close(real)
            caught.seek(0)
            os.write(2, _FONT_WARNING.sub(b"", caught.read()))
