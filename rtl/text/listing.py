"""Blocks and functions to text that can be read again."""

from collections.abc import Sequence

from rtl.codes import RETURNS
from rtl.expr import Rtx
from rtl.program import ChainInsn, Region
from rtl.syntax.printer import show, show_annotated
from rtl.text.chain import Chain

_NOTE_LISTS = {"REG_BR_PROB": "int_list"}


def show_block(block: Region) -> list[str]:
    """One string for each entry, then for each closing `use`."""
    closing = [show(Rtx("use", ops=(x,))) for x in block.closing]
    return [_show_typed(insn) if block.typed else show_insn(insn) for insn in block.insns] + closing


def show_function(function: Chain, comments: Sequence[str] = ()) -> str:
    """The function as a dump. `comments` has the `;;` lines to put before each block."""
    lines = [function.header, *function.summary, ""]
    for index, block in enumerate(function.blocks):
        lines += [*filter(None, comments[index : index + 1]), *show_block(block)]
        if index in function.edge_comments:
            lines.append(function.edge_comments[index])
    return "\n".join(lines) + "\n"


def _show_typed(insn: ChainInsn) -> str:
    return show(insn.pattern) if insn.pattern and not (insn.text or insn.usage) else show_insn(insn)


def show_insn(insn: ChainInsn, basic_block: str = "") -> str:
    """In GCC's syntax. A new insn is linked to `#` until `splice` places it."""
    if insn.text or insn.pattern is None:
        return insn.text
    name = "/".join([insn.kind, *insn.flags])
    uid = "#" if insn.uid is None else str(insn.uid)
    words = [name, uid, "# #", basic_block, show_annotated(insn.pattern), insn.location, "-1"]
    return f"({' '.join(filter(None, words))}\n     {show_notes(insn)}{_jump_label(insn)})"


def show_notes(insn: ChainInsn) -> str:
    """The register notes, and what a call uses."""
    text = "(nil)"
    for kind, datum in reversed(insn.notes):
        code = "expr_list" if datum.startswith("(") else _NOTE_LISTS.get(kind, "insn_list")
        text = f"({code}:{kind} {datum}\n        {text})"
    if insn.kind == "call_insn":
        text += "\n    " + (show_annotated(insn.usage) if insn.usage else "(nil)")
    return text


def _jump_label(insn: ChainInsn) -> str:
    for x in insn.pattern.walk() if insn.pattern and insn.kind == "jump_insn" else ():
        if x.code in RETURNS or (x.code == "label_ref" and not str(x.ops[0]).startswith("[")):
            return f"\n -> {x.ops[0] if x.ops else x.code}"
    return ""
