"""Prices what the pipeline finds for a region of assembly by its instructions, which it keeps."""

from collections.abc import Sequence
from dataclasses import replace

from egraph.search.tasks import Priced
from extract.emit.machine import Emitted, emitted
from extract.target.price import price_code
from extract.target.target import Target
from extract.tiling.allocation import fits_free_registers
from extract.tiling.placement import Cover
from extract.tiling.pricing import as_written
from rtl.program import ChainInsn, Region
from rtl.region.cut import as_rtl
from rtl.region.pieces import each_insn


def of_cover(piece: Region, cover: Cover, target: Target) -> Priced | None:
    found = emitted(cover)
    return None if found is None else _priced(piece, found, target)


def of_insns(piece: Region, insns: Sequence[ChainInsn], earlier: Priced, target: Target) -> Priced | None:
    """Each is tiled as it stands, unless `earlier` has its instructions."""
    assert isinstance(earlier.code, Region)
    known = {id(insn): [each] for insn, each in zip(earlier.code.insns, earlier.emitted, strict=False)}
    ones = each_insn(replace(piece, insns=tuple(insns)))
    parts = [known.get(id(one.insns[0])) or _tiled(one, target) for one in ones]
    return None if None in parts else _priced(piece, [x for part in parts for x in part or ()], target)


def _tiled(one: Region, target: Target) -> list[Emitted] | None:
    [cover] = as_written(one, target)
    return emitted(cover) if fits_free_registers(cover) else None


def _priced(piece: Region, found: Sequence[Emitted], target: Target) -> Priced:
    code = replace(piece, insns=tuple(as_rtl(each.pattern, each.position) for each in found))
    return Priced(code, price_code([each.code for each in found], target), emitted=tuple(found))
