"""Short terms that have a given layout.

A term is a few *pieces* under `ior`. A piece takes one source, moves its bits into place and masks the rest.
The moves are only guesses: each is run on layouts, and counts for the bits that it is seen to get right.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

from rewrites.normal.bits import wires
from rewrites.normal.bits.wires import Layout, bit_of, source_of
from rewrites.normal.cones import weight
from rewrites.term import Term, applied, constant
from rtl.modes import INT_BITS, mask

_MODES = {width: mode for mode, width in INT_BITS.items()}
_MOST = 3  # Only costs can choose between equal terms, so several are kept.


class _Value(NamedTuple):
    term: Term
    layout: Layout
    weight: int = 0

    def under(self, op: str, width: int = 0, count: int | None = None) -> "_Value":
        width = width or len(self.layout)
        mode, total = _MODES[width], self.weight + weight(op, _MODES[width])
        if count is None:
            return _Value(Term(op, mode, (self.term,)), wires.applied(op, width, self.layout), total)
        layout = wires.applied(op, width, self.layout, wires.constant(count, 32))
        return _Value(Term(op, mode, (self.term, constant("SI", count))), layout, total)

    def joined(self, op: str, other: "_Value | int") -> "_Value":
        mode, width = self.term.mode, len(self.layout)
        if isinstance(other, int):
            other = _Value(constant(mode, other), wires.constant(other, width))
        layout = wires.applied(op, width, self.layout, other.layout)
        return _Value(
            applied(op, self.term, other.term), layout, self.weight + other.weight + weight(op, mode)
        )

    def shifted(self, op: str, count: int) -> "_Value":
        return self.under(op, count=count) if count else self

    def resized(self, width: int) -> list["_Value"]:
        if width > len(self.layout):
            return [self.under("zero_extend", width), self.under("sign_extend", width)]
        return [self if width == len(self.layout) else self.under("truncate", width)]

    def swapped(self) -> "_Value":
        return self.shifted("rotate", 8) if len(self.layout) == 16 else self.under("bswap")


@lru_cache(1 << 12)
def spellings(wanted: Layout, sources: tuple[Layout, ...], heaviest: int) -> tuple[Term, ...]:
    """The lightest terms over the sources, which are numbered from 0. An unknown wire may be anything."""
    left = [n for n, each in enumerate(wanted) if each > 1]
    if not left:
        return (constant(_MODES[len(wanted)], _places(each == 1 for each in wanted)),)
    pieces: list[list[_Value]] = []
    spare = heaviest + 1
    while left and spare > 0:
        number = source_of(wanted[left[0]])
        source = _Value(Term("leaf", _MODES[len(sources[number])], (), number), sources[number])
        own = [n for n in left if source_of(wanted[n]) == number]
        pieces.append(_best_moves(source, wanted, own, spare - 1))
        if not pieces[-1]:
            return ()
        left = [n for n in left if not _is_right(pieces[-1][0].layout[n], wanted[n])]
        spare -= 1 + pieces[-1][0].weight
    if left:
        return ()
    if len(pieces) > 1:
        choices = [[min(moves, key=lambda x: x.weight + _is_in_the_way(x, wanted)) for moves in pieces]]
    else:
        choices = [[move] for move in pieces[0] if move.weight <= pieces[0][0].weight + 2]
    found: dict[object, Term] = {}
    for value in sorted((_finished(choice, wanted) for choice in choices), key=lambda value: value.weight):
        if value.weight <= heaviest and all(
            x < 0 or x == y for x, y in zip(wanted, value.layout, strict=True)
        ):
            found.setdefault(tuple([part[:2] for part in value.term.parts()]), value.term)
            heaviest = min(heaviest, value.weight + 1)
    return tuple(found.values())[:_MOST]


def _places(tests: Iterator[bool]) -> int:
    return sum([test << n for n, test in enumerate(tests)])


def _best_moves(source: _Value, wanted: Layout, places: Sequence[int], heaviest: int) -> list[_Value]:
    """Those that get most of these places right, but for inversion. All get the same ones right."""
    found: dict[tuple[int, ...], list[_Value]] = {}
    for move in _moves(source, wanted, places):
        if move.weight <= heaviest:
            right = tuple([n for n in places if _is_right(move.layout[n], wanted[n])])
            found.setdefault(right, []).append(move)
    found.pop((), None)
    if not found:
        return []
    return sorted(found[max(found, key=len)], key=lambda move: move.weight)


def _moves(source: _Value, wanted: Layout, places: Sequence[int]) -> Iterator[_Value]:
    """A shift or a rotate, in any mode, with extensions and a byte swap before or after it."""
    width, first, last = len(wanted), places[0], places[-1]
    distances = {(n - bit_of(wanted[n])) % 32 for n in places}
    swaps = len(distances) > 1 and len({distance % 8 for distance in distances}) == 1
    sources = [source, source.under("not")] if all(wanted[n] & 1 for n in places) else [source]
    has_sign = len({wanted[n] for n in places}) < len(places)
    for inner in _MODES:
        if not first < inner <= max(width, len(source.layout)):
            continue
        starts = [x for each in sources for x in each.resized(inner)]
        for part in (8, 16, 32) if has_sign else ():
            if part < min(inner, len(source.layout)):
                starts.append(source.under("truncate", part).under("sign_extend", inner))
        if swaps:
            parts = (part for part in (16, 32, 64) if part <= len(source.layout))
            starts += [x for part in parts for x in source.resized(part)[0].swapped().resized(inner)]
            if inner == len(source.layout) // 2 > 8:
                starts.append(source.shifted("lshiftrt", inner).under("truncate", inner).swapped())
        for start in starts:
            for moved in _shifts(start, wanted[first], first, wanted[last] if has_sign else 0):
                yield from moved.resized(width)
            if swaps and inner > 8 and start.weight <= 2:
                for moved in _shifts(start, wanted[first], first ^ inner - 8, 0):
                    yield from moved.swapped().resized(width)


def _shifts(x: _Value, anchor: int, place: int, sign: int) -> Iterator[_Value]:
    """Those that bring the wire `anchor` to `place`; and that spread the wire `sign`, unless that is 0."""
    width = len(x.layout)
    found = [n for n, each in enumerate(x.layout) if each | 1 == anchor | 1]
    top = next((n for n, each in enumerate(x.layout) if sign and each | 1 == sign | 1), None)
    for at in dict.fromkeys(found[:1] + found[-1:]):
        if at <= place:
            yield x.shifted("ashift", place - at)
        else:
            yield x.shifted("lshiftrt", at - place)
            yield from [x.shifted("ashiftrt", at - place)] if sign else []
        if at != place:
            yield x.shifted("rotate", (place - at) % width)
        if top is not None and (back := at + width - 1 - top - place) > 0 and back < width:
            yield x.shifted("ashift", width - 1 - top).shifted("ashiftrt", back)


def _is_in_the_way(piece: _Value, wanted: Layout) -> bool:
    """Whether it has a bit that is not wanted in its place, and that no `ior` of a constant will hide."""
    pairs = zip(piece.layout, wanted, strict=True)
    return any(has and needs >= 0 and needs != 1 and not _is_right(has, needs) for has, needs in pairs)


def _is_right(has: int, needs: int) -> bool:
    """The wanted bit of a source, or its inverse."""
    return needs > 1 and has | 1 == needs | 1


def _finished(pieces: Sequence[_Value], wanted: Layout) -> _Value:
    """The pieces masked and joined, with the bits inverted and set that are not yet as wanted."""
    masked, left = [], wanted
    for piece in pieces:
        kept = _places(map(_is_right, piece.layout, left))
        masked.append(piece.joined("and", kept) if _is_in_the_way(piece, left) else piece)
        left = tuple([0 if kept >> n & 1 else needs for n, needs in enumerate(left)])
    value = reduce(lambda a, b: a.joined("ior", b), masked)
    pairs = list(zip(value.layout, wanted, strict=True))
    flipped = _places(needs > 1 and has == needs ^ 1 for has, needs in pairs)
    unset = _places(needs == 1 and has != 1 for has, needs in pairs)
    if flipped and all(has in (0, 1) for has, needs in pairs if needs == 1):
        flipped, unset = flipped | unset, 0
    if flipped:
        is_all = flipped | unset | _places(needs < 0 for needs in wanted) == mask(value.term.mode)
        value = value.under("not") if is_all else value.joined("xor", flipped)
    return value.joined("ior", unset) if unset else value
