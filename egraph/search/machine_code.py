"""Prices what the pipeline finds for a region of assembly by its instructions, which it keeps."""

from collections.abc import Sequence
from dataclasses import replace

from egraph.search.tasks import Priced
from extract.emit.machine import Emitted, emitted, emitted_alone
from extract.target.price import price_code
from extract.target.target import Target
from extract.tiling.covers.allocation import fits_free_registers
from extract.tiling.covers.placement import Cover
from extract.tiling.pricing import as_written
from rtl.asm.syntax.mnemonics import QUICK
from rtl.instruction import Immediate
from rtl.program import ChainInsn, Region
from rtl.region.cut import as_rtl
from rtl.region.pieces import each_insn

_PLAIN = ("move", "clr", "add", "sub", "and", "or", "eor")


def of_cover(piece: Region, cover: Cover, target: Target) -> Priced | None:
    found = emitted(cover)
    return None if found is None else _priced(piece, found, target)


def of_insns(piece: Region, insns: Sequence[ChainInsn], earlier: Priced, target: Target) -> Priced | None:
    """Each is tiled as it stands, unless `earlier` has its instructions."""
    assert isinstance(earlier.code, Region)
    known = {id(insn): [each] for insn, each in zip(earlier.code.insns, earlier.emitted, strict=False)}
    parts = [known.get(id(insn)) or _one_instruction(insn, target) for insn in insns]
    if not all(parts):
        ones = each_insn(replace(piece, insns=tuple(insns)))
        parts = [part or _tiled(one, target) for part, one in zip(parts, ones, strict=True)]
    return None if None in parts else _priced(piece, [x for part in parts for x in part or ()], target)


def _one_instruction(insn: ChainInsn, target: Target) -> list[Emitted] | None:
    """Its code, unless a spare register might better that, as for a long constant or a product."""
    found = emitted_alone(insn.pattern, target) if insn.pattern and insn.pattern.code == "set" else None
    if not found or len(found) > 1 or len(found[0].code) != 1 or not (x := found[0].code[0].instruction):
        return None
    has_constant = any(isinstance(operand, Immediate) for operand in x.operands) and x.mnemonic not in QUICK
    if (has_constant or x.mnemonic == "clr") and (x.size == "l" or x.mnemonic not in _PLAIN):
        return None
    return [found[0]._replace(position=insn.position)]


def _tiled(one: Region, target: Target) -> list[Emitted] | None:
    [cover] = as_written(one, target)
    return emitted(cover) if fits_free_registers(cover) else None


def _priced(piece: Region, found: Sequence[Emitted], target: Target) -> Priced:
    code = replace(piece, insns=tuple(as_rtl(each.pattern, each.position) for each in found))
    return Priced(code, price_code([each.code for each in found], target), emitted=tuple(found))
