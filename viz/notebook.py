"""A Graphviz graph that Jupyter can show where no `dot` is installed."""

import graphviz

from viz import render


class Digraph(graphviz.Digraph):  # type: ignore[misc]
    def _repr_image_svg_xml(self) -> str:
        return render.svg(self)

    def _repr_image_png(self) -> bytes:
        return render.png(self)
