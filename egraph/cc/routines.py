"""A function after reload as a routine for `extract.motion`, and that package's changes as edits for GCC."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, groupby
from typing import NamedTuple

from egraph.cc.edits import Change, NewInsn, Place, in_known_forms
from egraph.cc.function import GccBlock, GccFunction, GccInsn
from egraph.cc.inline_asm import SIGNATURE, AsmOperand, InlineAsm
from egraph.cc.instructions import Instruction, instructions_of
from egraph.cc.report import Row
from egraph.cc.shape import Shape
from egraph.cc.trials import Listing, Printed, Trials
from egraph.motion_proofs import Verdict, checked
from extract.cost import Cost, summed
from extract.motion import search
from extract.motion.prices import BORROW, alone, cover_of
from extract.target import Target
from rtl import registers
from rtl.expr import Rtx, assignment, reg
from rtl.modes import VOID
from rtl.program import Insn
from rtl.routine.graph import Flow
from rtl.routine.lines import (
    PC,
    Line,
    Node,
    Routine,
    counter_of,
    is_understood,
    kept_line,
    lanes,
    lanes_of,
    line_of,
    locations,
    plus,
)
from rtl.routine.slots import ARGS_SIZE, lowered, with_slots

_SPILL = "spill"
_MODES = {1: "QI", 2: "HI", 4: "SI", 8: "DI", 12: "XF"}
_JUMP = assignment(PC, Rtx("label_ref", VOID, (0,)))


class Bundle(NamedTuple):
    """Edits in several blocks, to be made all or none."""

    changes: tuple[Change, ...]
    nodes: frozenset[int]
    source: search.Change


class Lifted:
    """Each block is a node. So is each edge that falls into a join, since code can go there for nothing."""

    def __init__(self, function: GccFunction) -> None:
        self.function = function
        self.insns = {insn.uid: insn for block in function.blocks.values() for insn in block.insns}
        indexes = [function.entry, *(index for index in function.blocks if index != function.entry)]
        self.places = [Place(index) for index in indexes]
        self._numbers = {index: number for number, index in enumerate(indexes)}
        self._joins = _joins(function)
        self._edges: list[Node] = []
        nodes = [self._node(function.blocks[index]) for index in indexes] + self._edges
        usable = frozenset({*registers.DATA, *registers.ADDRESS}) - function.fixed - function.unsaved
        routine = Routine(tuple(nodes), True, usable - {registers.STACK_POINTER})
        self.flow = Flow([node.successors for node in nodes])
        spills = {_SPILL, *map(str, function.spills)}
        self.routine = with_slots(routine, self.flow, lambda mem: mem.note in spills)

    def _node(self, block: GccBlock) -> Node:
        lines = tuple(_line(insn) for insn in block.insns)
        jump = lines[-1].pattern if lines and lines[-1].is_jump else None
        first = "fall" if jump and jump[1][1].code == "pc" else "jump"
        successors = []
        for target, kind in sorted(block.edges, key=lambda edge: edge.kind != first):
            if kind == "fall" and len(block.edges) > 1 and target in self._joins:
                successors.append(len(self.places))
                self.places.append(Place(block.index, on_edge=True))
                self._edges.append(Node((), (self._numbers[target],), block.falls))
            elif target in self._numbers:
                successors.append(self._numbers[target])
        leaves = len(successors) < max(len(block.edges), 1)
        return Node(lines, tuple(successors), block.frequency, lanes_of(block.live_out) if leaves else 0)


def _joins(function: GccFunction) -> set[int]:
    targets = [function.entry, *(edge.target for block in function.blocks.values() for edge in block.edges)]
    found = {target for target, group in groupby(sorted(targets)) if len(list(group)) > 1}
    return found.intersection(function.blocks)


def _line(insn: GccInsn) -> Line:
    x, writes = insn.pattern, lanes_of(insn.writes)
    reads = sum(lanes(number, bits) for number, bits in insn.reads.items())
    if x and is_understood(x):
        own = Insn(insn.kind, x, insn.uid)
        plain = line_of(own, x)
        clobbers = lanes_of(insn.writes.difference(locations(plain.writes)))
        if not insn.is_asm or (plain.reads == reads and not clobbers):
            return line_of(own, x, clobbers=clobbers) if clobbers else plain
    mems = tuple(
        Rtx("mem", _MODES.get(size, "BLK"), (plus(reg("SI", base), offset),), note=_SPILL * is_spill)
        for is_spill, size, base, offset in insn.frame
    )
    shown = Insn(insn.kind, _JUMP if insn.is_simple_jump else Rtx("parallel", VOID, (mems,)), insn.uid)
    if insn.args_size is not None:
        shown = replace(shown, notes=((ARGS_SIZE, str(insn.args_size)),))
    line = kept_line(shown, reads, lanes_of(insn.kills), writes)
    return replace(line, stores=False) if insn.is_asm else line


def _is_regular(function: GccFunction) -> bool:
    """Exceptions and computed jumps make abnormal edges. So does a sibling call, but to no block."""
    edges = (edge for block in function.blocks.values() for edge in block.edges)
    return not any(edge.kind == "abnormal" and edge.target in function.blocks for edge in edges)


class Moved(NamedTuple):
    changes: Sequence[Change]
    row: Row
    verdict: Verdict = Verdict()


def across_blocks(function: GccFunction, trials: Trials, verify: bool) -> list[Moved]:
    """The bundles that gain by GCC's own assembly."""
    if not _is_regular(function):
        return []
    lifted = Lifted(function)
    found = search.changes_of(lifted.routine, lifted.flow, trials.target, inline_asm=True)
    writer = _Writer(lifted, trials.target)
    bundles = _in_known_forms([b for change in found if (b := writer.bundle(change))], trials)
    winners = list(_winners(bundles, lifted, writer, trials)) if bundles else []
    sources = [bundle.source for bundle, _ in winners]
    verdicts = checked(lifted.routine, sources) if verify else [Verdict()] * len(sources)
    return [
        Moved(bundle.changes, row._replace(verdict=verdict.verdict), verdict)
        for (bundle, row), verdict in zip(winners, verdicts, strict=True)
    ]


class _Writer:
    def __init__(self, lifted: Lifted, target: Target) -> None:
        self.lifted, self.target, self._tags = lifted, target, count(-1, -1)
        self.nodes = {
            line.insn.uid: number for number, node in enumerate(lifted.routine.nodes) for line in node.lines
        }
        """For each uid and tag, its node."""

    def bundle(self, change: search.Change) -> Bundle | None:
        routine, changes = self.lifted.routine, []
        if (patterns := lowered(routine, self.lifted.flow, change.lines)) is None:
            return None
        lost = frozenset(routine.frame if n in routine.slots else n for n in locations(change.written))
        for node in sorted({*change.lines, *change.crossed}):
            place, old = self.lifted.places[node], list(routine.nodes[node].lines)
            if not place.on_edge:  # What debug insns say of these registers may be untrue all through it.
                changes.append(Change((), (), lost, 0, Cost(), place=place))
            new: list[NewInsn] = []
            for line in [*change.lines[node], None] if node in change.lines else ():
                if line and line.is_new:
                    if (insns := self._insns(line, patterns[line], node)) is None:
                        return None
                    new += insns
                    continue
                at = old.index(line) if line else len(old)
                gone = tuple(self.lifted.insns[x.insn.uid or 0] for x in old[:at])
                if gone or new:
                    before = replace(place, before=line.insn.uid or 0) if line else place
                    changes.append(Change(gone, tuple(new), frozenset(), 0, Cost(), place=before))
                old, new = old[at + 1 :], []
        return Bundle(tuple(changes), frozenset(change.lines), change)

    def _insns(self, line: Line, pattern: Rtx, node: int) -> list[NewInsn] | None:
        origin = self.lifted.insns[line.insn.uid or 0]
        if (instructions := self._instructions(line, pattern)) is None:
            return None
        found = []
        for instruction in instructions:
            tag = next(self._tags)
            self.nodes[tag] = node
            pushes = line_of(line.insn, instruction.rtl).writes & lanes(registers.STACK_POINTER)
            # As RTL if GCC has it, so that the next stage can go on with it.
            instruction = replace(instruction, in_gcc=instruction.in_gcc or pattern.code == "set")
            found.append(NewInsn(instruction, tag, origin, origin.args_size if pushes else None))
        return found

    def _instructions(self, line: Line, pattern: Rtx) -> list[Instruction] | None:
        kind = "jump_insn" if line.is_jump else "insn"
        if pattern.code == "parallel":
            asm = _long_count(pattern)
            return [Instruction(kind, pattern, asm, not asm, Cost(), 0)]
        piece = replace(alone(Insn(kind, pattern, location="0"), reloaded=True), inline_asm=True)
        shape = Shape(piece, self.lifted.function.fixed)
        cover = cover_of(shape.block, self.target)
        instructions = instructions_of(cover) if cover else None
        if instructions is None:
            return None
        return [each.map(lambda x: shape.restored(x, count())) for each in instructions]


def _long_count(pattern: Rtx) -> InlineAsm | None:
    """GCC has a pattern too, but where it joins that to a branch it takes the counter to be signed."""
    if (counter := counter_of(pattern)).mode != "SI":
        return None
    label = next(x for x in pattern.walk() if x.code == "label_ref")
    text = f"dbra %0,%l;{BORROW}".replace("bcc.s", "jcc").replace("%l", "%l2").replace(";", "\n\t")
    return InlineAsm(
        text + SIGNATURE, (AsmOperand("=d", counter),), (AsmOperand("0", counter),), (label,), True
    )


def _in_known_forms(bundles: Sequence[Bundle], trials: Trials) -> list[Bundle]:
    asked = [change for bundle in bundles for change in bundle.changes if change.new]
    known = {change.new[0].tag: change for change in in_known_forms(asked, trials.link)}
    return [
        bundle._replace(changes=tuple(known[x.new[0].tag] if x.new else x for x in bundle.changes))
        for bundle in bundles
        if all(change.new[0].tag in known for change in bundle.changes if change.new)
    ]


def _winners(
    bundles: Sequence[Bundle], lifted: Lifted, writer: _Writer, trials: Trials
) -> Iterator[tuple[Bundle, Row]]:
    before = trials.listing([])
    if before is None:
        return
    old = _by_node(before, writer)
    for compiled, listing in _listings(bundles, trials):
        new = _by_node(listing, writer)
        for bundle in compiled:
            was, now = ([x for node in sorted(bundle.nodes) for x in side[node]] for side in (old, new))
            saved = sum(trials.weight(x.cost, x.frequency) for x in was)
            if saved - sum(trials.weight(x.cost, x.frequency) for x in now) > 1e-3:
                yield bundle, _row(lifted.function, bundle, was, now)


def _listings(bundles: Sequence[Bundle], trials: Trials) -> Iterator[tuple[Sequence[Bundle], Listing]]:
    """Those that GCC can compile, in as few trials as possible."""
    if listing := trials.listing([change for bundle in bundles for change in bundle.changes]):
        yield bundles, listing
    elif len(bundles) > 1:
        yield from _listings(bundles[: len(bundles) // 2], trials)
        yield from _listings(bundles[len(bundles) // 2 :], trials)


def _by_node(listing: Listing, writer: _Writer) -> dict[int, list[Printed]]:
    """What GCC made by splitting an insn goes with the insn before it."""
    found, node = defaultdict(list), 0
    for printed in listing:
        node = writer.nodes.get(printed.name, node)
        found[node].append(printed)
    return found


def _row(function: GccFunction, bundle: Bundle, was: Listing, now: Listing) -> Row:
    """Its cycles are for one call of the function."""
    origins = [x for change in bundle.changes for x in (*change.old, *(new.origin for new in change.new))]
    first = next((insn for insn in origins if insn.file), origins[0])
    same = {(x.name, x.text) for x in was} & {(x.name, x.text) for x in now}
    before, after = (
        [line for x in side if (x.name, x.text) not in same for line in x.lines()] for side in (was, now)
    )
    cycles = sum(x.cost.cycles * x.frequency for x in was) - sum(x.cost.cycles * x.frequency for x in now)
    size = summed(x.cost for x in was).bytes - summed(x.cost for x in now).bytes
    return Row(function.name, first.file, first.line, function.stage, before, after, round(cycles), size, 1)
