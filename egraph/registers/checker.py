"""Checks an allocation without trusting the allocator: each use must get the value that it had before.

As in regalloc2, it runs the new code on symbols. For each location, it keeps the set of the old code's lanes
whose values the location holds, byte for byte. A copy of the old code adds names, and one of the new code
moves them. Where paths join, only what holds on all of them stays.

    old                 new                 afterwards, d2 holds
    move.l (a0),d0      move.l (a0),d2      the old d0
    move.l d0,d1                            the old d0 and d1
    add.l  d1,(a1)      add.l  d2,(a1)      which is right
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

from rtl.expr import Rtx, const_int, place_of
from rtl.flow.function import Function
from rtl.flow.insn import Insn
from rtl.flow.lanes import ALL_FLAGS, Lanes, bytes_of, lanes, lanes_of, registers_in
from rtl.flow.liveness import carried
from rtl.flow.loops import ControlFlow
from rtl.flow.patterns import sets_in
from rtl.modes import signed
from rtl.operators import CONSTANTS
from rtl.registers import FIRST_NEW_PSEUDO

_Held: TypeAlias = dict[int | Rtx | None, Lanes]
"""What each location holds, and each constant. Under None are the lanes whose values are undefined."""
_MOVED = {"reg", *CONSTANTS}


class Rewrite(NamedTuple):
    """An insn and what has become of it. Only a copy, or the load of a constant, may come or go."""

    old: Insn | None
    new: Insn | None


class AllocationError(Exception):
    """The new code may compute something else."""


def check(function: Function, rows: Sequence[Sequence[Rewrite]]) -> None:
    """`rows` has the rewrites of each block, in order."""
    _Checker(function, rows).run()


class _Checker:
    def __init__(self, function: Function, rows: Sequence[Sequence[Rewrite]]) -> None:
        self.function, self.rows, self.live = function, rows, carried(function)
        named = lanes(*function.usable or ())
        for insn in (x for row in rows for pair in row for x in pair if x):
            named |= insn.reads | insn.writes
        for block in function.blocks:
            named |= block.needed
        self.locations = registers_in(named & function.owned)
        self.low_bytes = lanes(*self.locations, mask=1)
        self._moves = {x for row in rows for pair in row for x in pair if x and self._is_move(x)}

    def run(self) -> None:
        blocks = self.function.blocks
        for block, row in zip(blocks, self.rows, strict=True):
            if tuple(x.old for x in row if x.old) != block.insns:
                raise AllocationError("the insns of a block are not all there")
        start: _Held = {None: 0, **{n: lanes(n) for n in self.locations}}
        states = dict.fromkeys(self.function.entries, start)
        order = ControlFlow(self.function).nested_order()  # A loop settles before what follows it.
        rank = {number: at for at, number in enumerate(order)}
        work = {rank[number] for number in states}
        while work:
            number = order[min(work)]
            work.remove(rank[number])
            held = self._after_block(number, dict(states[number]))
            for later in blocks[number].successors:
                live = self.live[later][0]
                new = _met(states.get(later, held), held, live)
                if new != states.get(later):
                    states[later] = new
                    work.add(rank[later])

    def _after_block(self, number: int, held: _Held) -> _Held:
        block, live, at = self.function.blocks[number], self.live[number], 0
        for old, new in self.rows[number]:
            if old and new and not (old in self._moves and new in self._moves):
                self._compute(old, new, live[at], held)
            else:
                is_misplaced = at > block.end or live[at + bool(old)] & ALL_FLAGS
                if not all(x in self._moves for x in (old, new) if x) or (is_misplaced and not (old and new)):
                    raise AllocationError(f"line {(old or new or block.insns[0]).line}: no move may be there")
                if old:
                    self._name(old.patterns[0], held)
                if new:
                    self._move(new.patterns[0], held)
            at += bool(old)
        for n in registers_in(block.needed & self.function.owned):
            _require(held, n, block.needed & lanes(n), block.insns[-1].line if block.insns else 0)
        return held

    def _is_move(self, insn: Insn) -> bool:
        """Whether it only gives locations the values of others, or constants."""
        if len(insn.patterns) != 1 or (insn.single_set and insn.single_set[1].code not in _MOVED):
            return False
        shown = 0
        for x in sets_in(insn.patterns[0]):
            parts = (place_of(x), x[1]) if x.code == "set" else (x,)
            if not all(self._is_location(y) or y.code in CONSTANTS for y in parts):
                return False
            shown |= lanes(*(y.number for y in parts if y.code == "reg"))
        return not (insn.reads | insn.writes | insn.kills) & ~ALL_FLAGS & ~shown

    def _is_location(self, x: Rtx) -> bool:
        return x.code == "reg" and x.mode in ("QI", "HI", "SI") and self.function.owns(x.number)

    def _name(self, pattern: Rtx, held: _Held) -> None:
        """For a move of the old code."""
        before = dict(held)
        for x in sets_in(pattern):
            place, source = place_of(x), x[1]
            own, killed = lanes_of(place), lanes(place.number) if x[0] is place else lanes_of(place)
            for key, found in before.items():
                copied = bytes_of(found, source.number) << 4 * place.number if source.code == "reg" else 0
                held[key] = held[key] & ~killed | copied & own
            held[None] |= killed & ~own
            if source.code != "reg":
                held[source] = held.get(source, 0) | own

    def _move(self, pattern: Rtx, held: _Held) -> None:
        """For a move of the new code."""
        before = dict(held)
        for x in sets_in(pattern):
            place, source = place_of(x), x[1]
            copied = self.low_bytes * bytes_of(lanes_of(place), place.number)
            kept = 0 if x[0] is place else before.get(place.number, 0) & ~copied
            held[place.number] = (
                kept | before.get(source.number if source.code == "reg" else source, 0) & copied
            )

    def _compute(self, old: Insn, new: Insn, live: Lanes, held: _Held) -> None:
        owned, places = self.function.owned, dict[int, int]()
        unshown = old.reads & live & owned
        for was, now, is_read, is_place in self._operands(old, new):
            if is_read:
                unshown &= ~lanes(was.number)
                _require(held, _holder(was, now, held), live & lanes_of(was), old.line)
            if is_place:
                places[was.number] = now.number
            else:
                places.setdefault(was.number, now.number if now.code == "reg" else was.number)
        for n in registers_in(unshown):
            _require(held, places.get(n, n), unshown & lanes(n), old.line)
        written = registers_in((old.writes | old.kills) & owned)
        unseen = old.writes & ~old.named & -1 << 4 * FIRST_NEW_PSEUDO  # Slots that a callee may change.
        clobbered = registers_in((new.writes | new.kills | unseen) & owned)
        results = {
            to: (held.get(to, 0) | held[None] | old.kills | ~live) & lanes(n)
            for n in written
            if (to := places.get(n, n)) in clobbered
        }
        gone = ~lanes(*written)
        for key in held if written else ():
            held[key] &= gone
        for n in clobbered:
            held[n] = results.get(n, 0)

    def _operands(self, old: Insn, new: Insn) -> Iterator[tuple[Rtx, Rtx, bool, bool]]:
        """Each location of the old insn, what stands in its place, and whether it is read and is set."""
        if old is new:
            return
        if len(old.patterns) != len(new.patterns):
            raise AllocationError(f"line {old.line}: the insn is another")
        work = [(x, y, False) for x, y in zip(old.patterns, new.patterns, strict=True)]
        for was, now, is_place in work:
            if self._is_location(was) and (now.code in CONSTANTS or self._is_location(now)):
                if now.code == "reg" and now.mode != was.mode:
                    raise AllocationError(f"line {old.line}: an operand has another mode")
                yield was, now, not is_place, is_place
                continue
            ours, theirs = [*was.children()], [*now.children()]
            if (was.code, was.mode, len(ours)) != (now.code, now.mode, len(theirs)) or (
                not ours and was != now
            ):
                raise AllocationError(f"line {old.line}: the insn is another")
            sets = was.code in ("set", "clobber", "strict_low_part")
            work += [(x, y, sets and not at) for at, (x, y) in enumerate(zip(ours, theirs, strict=True))]


def _holder(was: Rtx, now: Rtx, held: _Held) -> int | Rtx:
    """The key in `held` of what stands in the place of a location. A number is cut to the mode."""
    if now.code != "const_int":
        return now.number if now.code == "reg" else now
    numbers = (x for x in held if isinstance(x, Rtx) and x.code == "const_int" and held[x] & lanes_of(was))
    return next((x for x in numbers if const_int(signed(x.number, was.mode)) == now), now)


def _require(held: _Held, holder: int | Rtx, wanted: Lanes, line: int) -> None:
    if missing := wanted & ~held.get(holder, 0) & ~held[None]:
        raise AllocationError(f"line {line}: the value of location {registers_in(missing)[0]} is lost")


def _met(first: _Held, second: _Held, live: Lanes) -> _Held:
    """What holds on both paths. An undefined value is as good as any other."""
    a, b = first[None], second[None]
    undefined = a & b & live
    live &= ~undefined
    keys = first.keys() | second.keys()
    found = {x: own for x in keys if (own := (first.get(x, 0) | a) & (second.get(x, 0) | b) & live)}
    return {**found, None: undefined}
