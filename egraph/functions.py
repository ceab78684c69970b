"""Function scope for dumps: values move between blocks, and then each block is optimized as usual,
knowing what holds on entry to it and how much of its results is needed.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from egraph import net
from egraph.batches import Options
from egraph.canonical import is_canonical
from egraph.motion_proofs import Verdict, checked, faults
from egraph.tasks import Job, Motion, Task, jobs_of
from extract.insns import as_insns
from extract.motion import search
from extract.motion.prices import Prices, alone, cover_of
from extract.target import Target
from rtl import demand, flow_facts, registers
from rtl.dataflow import mentioned
from rtl.expr import Rtx, register_numbers
from rtl.listing import show_insn
from rtl.program import Block, Insn
from rtl.routine.dumps import routine_of
from rtl.routine.facts import step_blocks
from rtl.routine.graph import Flow, liveness
from rtl.routine.lines import Line, Routine, is_understood, lanes
from rtl.routine.slots import lowered, with_slots
from rtl.splice import splice
from rtl.text.chain import Chain

_NET_STATES = 8  # One of each style.

_Insns = Mapping[int, tuple[Insn, ...]]


def jobs_across(function: Chain, options: Options) -> tuple[Chain, list[Job]]:
    """The function after the changes that span blocks, and a job for each of its blocks."""
    if not (found := routine_of(function)):
        return function, jobs_of(function)
    routine, flow = with_slots(*found, lambda mem: "%sfp" in mem.note), found[1]
    target = options.settings().target
    writer = _Writer(function, routine, flow, target)
    written = [(change, writer.insns(change)) for change in search.changes_of(routine, flow, target)]
    changes = _gaining(function, routine, [(change, insns) for change, insns in written if insns], options)
    made = [change for change, _ in changes]
    if options.verify:
        verdicts = checked(routine, made)
        caught = [verdict.reason if verdict.verdict == "refuted" else "" for verdict in verdicts]
    else:
        verdicts, caught = [Verdict()] * len(made), faults(routine, made, _NET_STATES)
    caught = [fault or writer.fault(change) for change, fault in zip(made, caught, strict=True)]
    if options.verify:
        verdicts = [
            Verdict("refuted", fault) if fault else v for v, fault in zip(verdicts, caught, strict=True)
        ]
    kept = [insns for (_, insns), fault in zip(changes, caught, strict=True) if not fault]
    moved = _spliced(function, kept)
    motions = {
        node: (() if fault else change.reasons, verdict, fault or None)
        for change, verdict, fault in zip(made, verdicts, caught, strict=True)
        for node in change.lines
    }
    jobs = []
    for number, job in enumerate(_with_facts(moved)):
        reasons, verdict, fault = motions.get(number, ((), Verdict(), None))
        before = options.settings().price_block(function.blocks[number]) if reasons else None
        motion = Motion(routine.nodes[number].frequency, before, reasons, *verdict, caught=fault)
        if fault:  # The warning says that the block is kept.
            job = replace(job, tasks=[replace(task, frozen=True) for task in job.tasks])
        jobs.append(replace(job, motion=motion))
    return moved, jobs


def _gaining(
    function: Chain, routine: Routine, changes: Sequence[tuple[search.Change, _Insns]], options: Options
) -> list[tuple[search.Change, _Insns]]:
    """The search prices one insn at a time. Whole blocks have the last word."""
    moved = _spliced(function, [insns for _, insns in changes])
    settings = options.settings()
    prices = Prices(routine, settings.target)

    def score(blocks: Sequence[Block], insns: _Insns) -> float:
        return sum(
            prices.score(settings.price_block(blocks[n]).cost, routine.nodes[n].frequency) for n in insns
        )

    return [each for each in changes if score(moved.blocks, each[1]) < score(function.blocks, each[1])]


def _spliced(function: Chain, changes: Sequence[_Insns]) -> Chain:
    new = {node: insns for change in changes for node, insns in change.items()}
    blocks = [replace(block, insns=new.get(n, block.insns)) for n, block in enumerate(function.blocks)]
    odd = (insn for n in new for insn in set(new[n]) ^ set(function.blocks[n].insns))
    return splice(function, blocks, mentioned(" ".join(map(show_insn, odd))))


class _Writer:
    def __init__(self, function: Chain, routine: Routine, flow: Flow, target: Target) -> None:
        self.function, self.routine, self.flow, self.target = function, routine, flow, target
        self.next_pseudo: int | None = None
        self.faults: dict[Line, str] = {}
        """How the net told the insns for a line from its pattern."""

    def fault(self, change: search.Change) -> str:
        lines = (line for each in change.lines.values() for line in each)
        return next((self.faults[line] for line in lines if line in self.faults), "")

    def insns(self, change: search.Change) -> _Insns | None:
        if (patterns := lowered(self.routine, self.flow, change.lines)) is None:
            return None
        self.next_pseudo = self.next_pseudo or change.next_pseudo
        new = {line: self._written(line, pattern) for line, pattern in patterns.items()}
        if not all(new.values()):
            return None
        blocks = self.function.blocks
        insns = {n: tuple(_merged(blocks[n], lines, new)) for n, lines in change.lines.items()}
        canonical = all(is_canonical(replace(blocks[n], insns=each), blocks[n]) for n, each in insns.items())
        return insns if canonical else None

    def _written(self, line: Line, pattern: Rtx) -> list[Insn]:
        pushes = line.writes & lanes(registers.STACK_POINTER)
        wanted = ("REG_BR_PROB",) if line.is_jump else ("REG_ARGS_SIZE",) if pushes else ()
        notes = tuple(note for note in line.insn.notes if note[0] in wanted)
        insn = Insn(
            "jump_insn" if line.is_jump else "insn", pattern, location=line.insn.location, notes=notes
        )
        if pattern.code == "parallel":
            return [insn]
        flagged = {x.number for x in pattern.walk() if x.code == "reg" and "f" in x.flags}
        pointers = (self.routine.pointers | flagged) - registers.HARD
        block = alone(insn, self.routine.reloaded, pointers)
        if not (cover := cover_of(block, self.target)):
            return []
        first = self.next_pseudo or 0
        self.next_pseudo = first + len(cover.temporaries) + len(cover.code)
        insns = as_insns(cover, first)
        if fault := net.difference(block, replace(block, insns=tuple(insns))):
            self.faults[line] = fault
        return insns


def _merged(block: Block, lines: Sequence[Line], new: Mapping[Line, list[Insn]]) -> Iterator[Insn]:
    """The block's chain with these lines. Labels and notes stay where they are among the lines that do."""
    end = next((at for at, insn in enumerate(block.insns) if insn.kind == "barrier"), len(block.insns))
    marks = [at for at, x in enumerate(block.insns[:end]) if x.executed or _opens_block(x)]
    last, waiting = max(marks, default=-1), list(lines)
    staying = {id(line.insn) for line in lines if not line.is_new}
    for at, insn in enumerate([None, *block.insns], -1):
        if insn and id(insn) in staying:
            while (line := waiting.pop(0)).is_new:
                yield from new[line]
        if insn and (not insn.executed or id(insn) in staying):
            yield insn
        if at == last:
            yield from (each for line in waiting for each in new[line])


def _opens_block(insn: Insn) -> bool:
    return insn.kind == "code_label" or "NOTE_INSN_BASIC_BLOCK" in insn.text


def _with_facts(function: Chain) -> list[Job]:
    jobs = jobs_of(function)
    if not (found := routine_of(function)):
        return jobs
    routine, flow = found
    blocks = step_blocks(routine, flow, liveness(routine.nodes, flow))
    untracked = registers.HARD - routine.usable if routine.reloaded else range(registers.VIRTUAL.stop)
    starts = flow_facts.on_entry(blocks, 0, untracked)
    ends = demand.on_exit(blocks, {}) if routine.reloaded else {}
    for number, block in blocks.items():
        states, demands = [starts[number]], [ends.get(number, {})]
        for step, backward in zip(block.insns, reversed(block.insns), strict=True):
            flow_facts.advance(state := dict(states[-1]), step, untracked)
            states.append(state)
            demands.append(dict(demands[-1]))
            if routine.reloaded:
                demand.retreat(demands[-1], backward)
        demands.reverse()
        tasks, start = [], 0
        for task in jobs[number].tasks:
            assert isinstance(task.code, Block)
            stop = start + sum(insn.executed for insn in task.code.insns)
            tasks.append(_knowing(task, task.code, states[start], demands[start], demands[stop]))
            start = stop
        jobs[number] = replace(jobs[number], tasks=tasks)
    return jobs


def _knowing(
    task: Task, piece: Block, state: flow_facts.State, before: demand.Demand, after: demand.Demand
) -> Task:
    patterns = [insn.pattern for insn in piece.insns if insn.executed]
    if task.frozen or not all(x and is_understood(x) for x in patterns):
        return task
    named = {number for pattern in patterns if pattern for number in register_numbers(pattern)}
    known = demand.reliable(state, named, before, piece.reloaded)
    narrow = {n: demand.MODES[bits] for n, bits in after.items() if bits < 32 and n in named}
    return replace(task, code=replace(piece, known=known, demanded=narrow))
