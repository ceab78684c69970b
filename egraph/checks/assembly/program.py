"""Instructions in the order of their text, made ready to run.

Both versions get their meaning from the table alone. Only the old one has notes, which come from its hints:
what is volatile, and what a call or a return reads.
"""

import re
from bisect import bisect_right
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import or_
from typing import Literal, NamedTuple, TypeAlias

from egraph.checks.assembly.translate import Run, translated
from rtl.asm.effect import Effect
from rtl.asm.lift.items import Item, SectionLayout
from rtl.asm.lift.pointers import name_of
from rtl.asm.table import effect_of
from rtl.expr import Rtx, alignment, place_of, register_numbers
from rtl.flow.function import Block, Function
from rtl.flow.insn import Insn
from rtl.flow.lanes import ALL_FLAGS, EVERYTHING, Lanes, lanes_of
from rtl.flow.stack import mems
from rtl.registers import FRAME_POINTER, STACK_POINTER
from rtl.statement import Statement

Kind: TypeAlias = Literal[
    "next", "inner", "branch", "jump", "computed jump", "call", "tail call", "return", "barrier"
]
"""An `inner` branch has none like it in the other version. A `barrier` is unknown text, or the system's."""
_MARKER = re.compile(r"\.?L[A-Z]+\d")
"""A label of GCC's that tells a debugger or an unwinder where something is."""


class AccessHints(NamedTuple):
    """What the old text says of an access."""

    is_volatile: bool = False
    is_even: bool = False
    is_direct: bool = True
    """Its address is sp or the frame pointer, and a constant."""


@dataclass(slots=True, eq=False)
class Op:
    """One instruction."""

    kind: Kind
    line: int
    run: Run | None = None
    name: str = ""
    """The label that it goes to, the helper that it is known to call, or text that is not understood."""
    ways: Sequence[int] = ()
    """The places where a run may go on. A branch's jump comes first."""
    is_early: bool = False
    """It is the `dbra` of a count in a long, and leaves the decision to a later branch unless it is taken."""
    is_inverted: bool = False
    """It is taken where the old branch is not, so its ways are the other way round."""
    is_free: bool = False
    """It is `inner`, and yet goes from block to block."""
    is_dead_end: bool = False
    """It lies past the end of a compiler's function, as after `__builtin_trap`. Nothing reads the frame."""
    cases: Sequence[int] = ()
    """Of a computed jump of the old version, the place for each of its edges."""
    marks: Sequence[AccessHints] = ()
    insn: Insn | None = None
    live: Lanes = EVERYTHING
    """What is needed where it leaves."""
    scratch: Lanes = 0
    """What its insn has changed on the way, and promises nothing of."""
    is_plain: bool = False
    """There is nothing to do but `run` it: it goes on to the next, keeps sp, and has no `scratch`."""


class Program(NamedTuple):
    """The instructions of one version, and the index of each label."""

    ops: list[Op]
    """The last ones are no instructions: they stand for the places outside that the others go to."""
    labels: Mapping[str, int]
    is_whole: bool = False
    """It is a function, and not one block."""


class _Line(NamedTuple):
    labels: Sequence[str]
    effect: Effect | None
    number: int
    text: str = ""
    """If it is not understood."""
    mnemonic: str = ""
    target: str = ""


_NOTHING = Effect(())


def _program(lines: Sequence[_Line], is_shared: Container[str]) -> Program:
    """`is_shared` has the labels that both versions have."""
    labels = {label: at for at, line in enumerate(lines) for label in line.labels}
    ops = [_op(line, at, labels, is_shared) for at, line in enumerate(lines)]
    dead = 0  # The flags that are set again before anything reads them or the run stops.
    for op, line in zip(reversed(ops), reversed(lines), strict=True):
        if effect := line.effect:
            op.run = translated(effect, dead & effect.writes.lanes if op.kind == "next" else 0)
        if effect and op.kind == "next":
            op.is_plain = STACK_POINTER not in effect.writes.registers
            dead = (dead | effect.writes.lanes) & ~effect.reads.lanes & ALL_FLAGS
        else:
            dead = 0
    ops.append(Op("tail call", lines[-1].number if lines else 0))
    for at, line in enumerate(lines):
        if ops[at].kind == "branch" and ops[at].name not in labels:
            ops[at].ways = len(ops), at + 1
            ops.append(Op("tail call", line.number))
    for at, (line, last) in enumerate(zip(lines, lines[3:], strict=False)):
        if line.mnemonic != "dbf" or last.target != line.target:
            continue
        if [each.mnemonic for each in lines[at + 1 : at + 4] if not each.labels] == ["clr", "subq", "bcc"]:
            ops[at].is_early, ops[at].ways = True, (ops[at].ways[0], at + 4)
    return Program(ops, labels)


def _label(effect: Effect | None) -> str:
    target = effect and effect.target
    return name_of(target) if target and target.code == "symbol_ref" else ""


def _op(line: _Line, at: int, labels: Mapping[str, int], is_shared: Container[str]) -> Op:
    if not (effect := line.effect):
        return Op("barrier", line.number, None, line.text, (at + 1,))
    op, label = Op("next", line.number, None, "", (at + 1,)), line.target
    match effect.control:
        case "return":
            op.kind, op.name, op.ways = "return", f"{effect.returns} {effect.pops}", ()
        case "call":
            op.kind = "call"
        case "branch" | "jump" if label in labels and label not in is_shared:
            op.kind, op.ways = "inner", (labels[label], labels[label] if effect.control == "jump" else at + 1)
        case "branch":
            op.kind, op.name, op.ways = "branch", label, (labels.get(label, 0), at + 1)
        case "jump" if label in labels:
            op.kind, op.name, op.ways = "jump", label, (labels[label],)
        case "jump":
            op.kind, op.name, op.ways = "tail call", label, ()
        case _ if not effect.exact and any(
            y.code == "unspec_volatile" for x in effect.statements for y in x.walk()
        ):
            op.kind = "barrier"
    return op


# Whole functions, from text.


class Text:
    """A file, in which the old version of a function is found by its insns, and the new one by its labels."""

    def __init__(self, layout: SectionLayout) -> None:
        self.layout = layout
        self.landmarks = [-1, *(at for at, item in enumerate(layout.items) if item.kind in ("end", "text"))]
        """The places of what both versions have in the same order."""
        self._places = {item.origin: at for at, item in reversed([*enumerate(layout.items)])}

    def span(self, function: Function) -> range:
        """Its places, if it was lifted from this text."""
        places = [self._places[insn.origin] for insn in function.insns()]
        labels = (label for block in function.blocks for label in block.labels)
        places += [self.layout.places[label] for label in labels]
        return range(min(places), max(places) + 1)

    def places_in(self, function: Function) -> dict[int, int]:
        """By its origin, the index of each insn in the function's span."""
        start = self.span(function).start
        return {insn.origin: self._places[insn.origin] - start for insn in function.insns()}

    def counterpart(self, old: "Text", span: range) -> range | None:
        """None if a label is gone, or the function's start cannot be found."""
        items, olds = self.layout.items, old.layout.items
        labels = [label for at in span for label in olds[at].labels]
        if not all(label in self.layout.places for label in labels):
            return None
        if first := olds[span.start].labels:
            start = self.layout.places[first[0]]
        elif (start := self._near_landmark(old, span.start)) < 0:
            return None
        stop, own = max([start, *(self.layout.places[label] for label in labels)]), set(labels)
        while items[stop].kind != "end" and all(
            label in own or label not in old.layout.places for label in items[stop].labels
        ):
            stop += 1
        return range(start, stop + (not own.isdisjoint(items[stop].labels)))

    def _near_landmark(self, old: "Text", at: int) -> int:
        """Without a label, a function starts at a macro's call or the like, or just after one. Or else -1."""
        nth = bisect_right(old.landmarks, at) - 1
        distance = at - old.landmarks[nth]
        return self.landmarks[nth] + distance if distance <= 1 and nth < len(self.landmarks) else -1

    def program(self, span: range, is_shared: Container[str]) -> Program:
        lines = [*map(self._line, self.layout.items[span.start : span.stop])]
        return _program(lines, is_shared)._replace(is_whole=True)

    def _line(self, item: Item) -> _Line:
        statement = item.statement
        if item.kind in ("padding", "end"):
            return _Line(item.labels, _NOTHING, statement.line)
        text = "" if item.effect else self.layout.listing.lines[statement.line - 1][slice(*statement.span)]
        mnemonic = statement.instruction.mnemonic if statement.instruction else ""
        return _Line(item.labels, item.effect, statement.line, text, mnemonic, _label(item.effect))

    def annotate(
        self, old: Program, new: Program, function: Function, is_reshaped: bool
    ) -> list[tuple[int, int]]:
        """Gives the old version its notes, and the entries of both. Two versions with one graph also get the
        ways of their tables."""
        span = self.span(function)
        old.ops[len(span)].is_dead_end = function.hinted
        places = {insn: self._places[insn.origin] - span.start for insn in function.insns()}
        for insn, at in places.items():
            old.ops[at].insn, old.ops[at].marks = insn, [_mark(x, insn) for x in mems(insn.patterns)]
        jumps = [
            [at for at, op in enumerate(x.ops) if op.kind == "tail call" and not op.name] for x in (old, new)
        ]
        new_jumps = dict(zip(*jumps, strict=False))
        for block in (block for block in function.blocks if block.insns):
            op = old.ops[at := places[block.insns[-1]]]
            if op.kind == "call" and not block.edges:
                op.ways = ()
            elif op.kind == "branch" and block.edges[0].block is None:
                old.ops[op.ways[0]].live = block.edges[0].live
            elif op.kind == "tail call" and block.successors and is_reshaped:
                ends = (function.blocks[x.block] for x in block.edges if x.block is not None)
                op.cases = [old.labels[x.labels[0]] for x in ends]
            elif op.kind == "tail call" and block.successors and at in new_jumps:
                other, targets = new.ops[new_jumps[at]], [function.blocks[n] for n in block.successors]
                op.kind = other.kind = "computed jump"
                op.ways = [old.labels[x.labels[0]] if x.labels else places[x.insns[0]] for x in targets]
                pairs = zip(targets, op.ways, strict=True)
                other.ways = [
                    new.labels[_entrance(x)] if x.labels else way - at + new_jumps[at] for x, way in pairs
                ]
            elif op.kind in ("tail call", "return"):
                op.live = block.needed
        _with_tail_calls(old, new, function)
        others = [_entrance(function.blocks[n]) for n in function.entries if n and function.blocks[n].labels]
        return [(0, 0), *((old.labels[label], new.labels[label]) for label in others)]


def _with_tail_calls(old: Program, new: Program, function: Function) -> None:
    """A jump to a function that the old version only calls is that call, with no arguments, and a return."""
    callees = (insn.patterns[-1][0][0] for insn in function.insns() if insn.is_call and not insn.callee)
    called = {name_of(x) for x in callees if x.code == "symbol_ref"}
    called -= {op.name for op in old.ops if op.kind == "tail call"}
    for op in [op for op in new.ops if op.kind == "tail call" and op.name in called]:
        op.kind, op.name, op.ways = "call", "", (len(new.ops),)
        new.ops.append(Op("return", op.line, name="rts 0"))


def _entrance(block: Block) -> str:
    return next((label for label in block.labels if not _MARKER.match(label)), block.labels[0])


def _mark(mem: Rtx, insn: Insn) -> AccessHints:
    bases = set(register_numbers(mem[0]))
    is_direct = bases == {STACK_POINTER} or (bases == {FRAME_POINTER} and FRAME_POINTER in insn.stack)
    return AccessHints("v" in mem.flags, (alignment(mem) or 0) >= 16, is_direct)


# Single blocks, from insns.


def block_program(insns: Sequence[Insn], live: Lanes, cpu: str) -> Program:
    """`live` is what is needed after them."""
    rows = [[*_lines(insn, f"{at} ", cpu)] for at, insn in enumerate(insns)]
    program = _program([line for row in rows for line in row], ())
    ops = iter(program.ops)
    for insn, row in zip(insns, rows, strict=True):
        own = [next(ops) for _ in row]
        for op in own:
            op.insn, op.name = insn, insn.callee if op.kind == "call" else op.name
        if own and (scratch := _scratch(insn)):
            own[-1].scratch, own[-1].is_plain = scratch, False
    for op in program.ops:
        op.live = live
    return program


def _scratch(insn: Insn) -> Lanes:
    """That includes the registers that a restore will bring back once the frame is fitted."""
    return 0 if insn.is_call else insn.kills & ~_results(insn.patterns)


@lru_cache(1 << 12)
def _results(patterns: tuple[Rtx, ...]) -> Lanes:
    places = (place_of(x) for pattern in patterns for x in pattern.walk() if x.code == "set")
    return reduce(or_, (lanes_of(x) for x in places if x.code == "reg"), ALL_FLAGS)


def _lines(insn: Insn, scope: str, cpu: str) -> Iterator[_Line]:
    """Its own labels are made to start with `scope`."""
    if insn.opaque:
        yield _Line((), None, insn.line, insn.opaque)
        return
    own = {label: scope + label for statement in insn.code for label in statement.labels}
    for statement in insn.code or [Statement(insn.line)]:
        effect = effect_of(x, cpu) if (x := statement.instruction) else _NOTHING
        labels, target = [own[label] for label in statement.labels], _label(effect)
        yield _Line(labels, effect, insn.line, "", x.mnemonic if x else "", own.get(target, target))
