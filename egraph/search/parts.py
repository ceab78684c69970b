"""Divides a piece of a dump into *parts*: groups of insns that have nothing to do with the others.

    r100 = [p + 24]; [p + 8] = 0; if r100 > 5       has the parts     r100 = [p + 24]; if r100 > 5
                                                                      [p + 8] = 0

Before reload a piece costs what its parts do, and a program has far fewer different parts than pieces.
"""

from collections.abc import Hashable, Sequence, Set
from typing import NamedTuple

from rtl import registers
from rtl.connectivity import components
from rtl.expr import Rtx, const_int, reg
from rtl.insn.liftable import is_branch, plain_sets
from rtl.program import ChainInsn, Region, Repertoire

_WORD_REACH = (1 << 15) - 8
_TYPICAL = 16
"""The distance between the displacements of a `Part`."""


class Part(NamedTuple):
    """Its pseudos, its symbols and the displacements from its mere bases are numbered as they come."""

    insns: tuple[tuple[str, str, Rtx], ...]
    """The kind, the flags and the pattern of each."""
    live_out: frozenset[int]
    pointers: frozenset[int]

    def region(self) -> Region:
        insns = tuple(ChainInsn(kind, pattern, flags=flags) for kind, flags, pattern in self.insns)
        return Region("", insns, self.live_out, pointers=self.pointers)


def stands_alone(piece: Region) -> bool:
    """Whether it is of a dump before reload, and nothing is known of it but its insns and what is live."""
    is_told_more = piece.known or piece.demanded or piece.constants or piece.flags_live
    return piece.repertoire is Repertoire.GCC and piece.wins_ties and not (piece.hard_only or is_told_more)


def has_parts(piece: Region) -> bool:
    """An insn without a meaning may bear on all the others."""
    insns = (insn for insn in piece.insns if insn.executed)
    return stands_alone(piece) and all(plain_sets(x) or (x.pattern and is_branch(x.pattern)) for x in insns)


def parts_of(piece: Region) -> list[Part]:
    """Insns are in one part if they share a constant, or a register that is more than a base."""
    insns = [insn for insn in piece.insns if insn.executed]
    users: dict[Hashable, list[int]] = {}
    bases: list[tuple[int, int]] = []
    for at, insn in enumerate(insns):
        pending = [insn.pattern] if insn.pattern else []
        for x in pending:
            if x.code == "reg":
                users.setdefault(x.number, []).append(at)
            elif x.code in ("const_int", "symbol_ref"):
                users.setdefault(x.ops[:1], []).append(at)
            elif (base := _short_base(x)) and _is_pointer(base.number, piece):
                bases.append((base.number, at))
            elif not _is_push(x):
                pending += x.children()
    links = [(users[number][0], at) for number, at in bases if number in users]
    links += [(each[0], at) for each in users.values() for at in each[1:]]
    groups: dict[int, list[ChainInsn]] = {}
    for group, insn in zip(components(len(insns), links), insns, strict=True):
        groups.setdefault(group, []).append(insn)
    mere_bases = {number for number, _ in bases if number not in users}
    return [_typical(group, piece, mere_bases) for group in groups.values()]


def _short_base(x: Rtx) -> Rtx | None:
    """The register of a mem at `(An)` or `d16(An)`."""
    if x.code != "mem":
        return None
    address = x[0]
    if address.code == "plus" and address[1].code == "const_int" and abs(address[1].number) < _WORD_REACH:
        address = address[0]
    return address if address.code == "reg" else None


def _is_pointer(number: int, piece: Region) -> bool:
    return number in piece.pointers or number in registers.ADDRESS or number == registers.ARG_POINTER


def _is_push(x: Rtx) -> bool:
    return x.code == "pre_dec" and x[0].number == registers.STACK_POINTER


def _typical(insns: Sequence[ChainInsn], piece: Region, mere_bases: Set[int]) -> Part:
    numbers: dict[int, int] = {}
    names: dict[Hashable, int] = {}

    def hidden(x: Rtx) -> Rtx:
        if x.code == "reg":
            is_pseudo = x.number >= registers.VIRTUAL.stop
            new = registers.FIRST_NEW_PSEUDO + len(numbers) if is_pseudo else x.number
            return reg(x.mode, numbers.setdefault(x.number, new), "f" * ("f" in x.flags))
        if x.code == "const_int":
            return x
        if x.code == "symbol_ref":
            return x.with_ops(f"s{names.setdefault(x.ops[0], len(names))}")
        if x.code == "label_ref":
            return x.with_ops(0)
        if x.code != "mem":
            return x.map(hidden)
        base = _short_base(x)
        if base and base.number in mere_bases and base is not x[0] and x[0][1].number:
            offset = const_int(_TYPICAL * (1 + names.setdefault(x[0][1].number, len(names))))
            address = x[0].with_ops(hidden(base), offset)
        else:
            address = hidden(x[0])
        return Rtx("mem", x.mode, (address,), "v" * ("v" in x.flags))

    own = tuple((insn.kind, insn.flags, hidden(insn.pattern)) for insn in insns if insn.pattern)
    live = {new for old, new in numbers.items() if old in piece.live_out}
    pointers = (new for old, new in numbers.items() if old in piece.pointers)
    return Part(own, frozenset({*live, registers.STACK_POINTER}), frozenset(pointers))
