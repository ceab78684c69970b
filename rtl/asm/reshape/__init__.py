"""Changes the control-flow graph of a function of assembly.

The `editor` holds the blocks *loose*: without labels and jumps, each with the blocks that it leads to. A pass
edits those, and `layout` makes a `Function` of them again, with the `branches` that their order needs.
This moves the code of a rare way out of line:

    graph = GraphEditor(function)             # If `function.is_flexible`.
    graph.move(graph.blocks[1], after=graph.order[-1])
    change = graph.change("out of line")

        beq 1f; neg.w d0; 1: rts      becomes      bne 2f; 1: rts; 2: neg.w d0; bra 1b

A block is *paired* with one of the input while the two, with all their copies, run equally often and in the
same order. The checks and the prover compare the two versions there, so the editor keeps track of it.
"""

from rtl.asm.reshape.branches import branch_on
from rtl.asm.reshape.editor import GraphEditor
from rtl.asm.reshape.layout import LooseBlock

__all__ = ["GraphEditor", "LooseBlock", "branch_on"]
