"""Makes the insns of an assignment: the old ones with their new operands, and the moves between them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from egraph.registers.allocation.assignment import Assignment
from egraph.registers.allocation.coalescing import Variable
from egraph.registers.allocation.splitting import move_pattern
from egraph.registers.allocation.steps import CONSTANT, MEMORY, Step, Steps, bank_index
from egraph.registers.checker import Rewrite
from rtl.asm.table import effect_of
from rtl.expr import Rtx, assignment, reg
from rtl.flow.change import UnfitError
from rtl.flow.insn import Insn, insn_for, renamed_insn
from rtl.flow.lanes import lanes
from rtl.flow.patterns import is_idle
from rtl.instruction import Instruction, Memory, Register
from rtl.modes import VOID
from rtl.statement import Statement


def rewritten(now: Assignment) -> list[list[Rewrite]] | None:
    """For each block. New insns that have no code yet may name slots."""
    steps, dropped = now.steps, set[Step]()
    moves: dict[int, dict[int, tuple[int, Variable]]] = defaultdict(dict)
    for variable, placement in now.placements.items():
        dropped.update(() if placement.copies else variable.copies)
        for gap, source, place in placement.moves:
            moves[gap][place] = source, variable
    rows: list[list[Rewrite]] = [[] for _ in steps.rows]
    try:
        for number, (row, own) in enumerate(zip(rows, steps.rows, strict=True)):
            for at, step in enumerate([*own, None]):
                if pending := moves.get(steps.firsts[number] + 2 * at):
                    row += (Rewrite(None, x) for x in _sequence(pending, _near(steps, number, at), steps))
                if step:
                    row.append(
                        Rewrite(step.insn, None if step in dropped else _insn(step, now.locations[step]))
                    )
    except UnfitError:
        return None
    return rows


def _near(steps: Steps, block: int, at: int) -> Insn:
    """The insn whose source line a move gets."""
    while not (insns := steps.blocks[block].insns):
        block, at = block - 1 if block else len(steps.blocks) - 1, 1 << 30
    return insns[min(at, len(insns) - 1)]


def _sequence(pending: dict[int, tuple[int, Variable]], like: Insn, steps: Steps) -> Iterator[Insn]:
    """Orders moves that are to happen at once. `pending` has the source of each place."""
    while pending:
        sources = {source for source, _ in pending.values()}
        if (place := next((n for n in pending if n not in sources), None)) is not None:
            source, variable = pending.pop(place)
            yield insn_for(move_pattern(variable, source, place), like)
            continue
        place, (source, _) = pending.popitem()
        yield _exchange(source, place, like, steps)
        swapped = {place: source, source: place}
        pending = {n: (swapped.get(x, x), own) for n, (x, own) in pending.items() if swapped.get(x, x) != n}


def _exchange(first: int, second: int, like: Insn, steps: Steps) -> Insn:
    if MEMORY in (bank_index(first), bank_index(second)) or steps.function.is_rtl:
        raise UnfitError
    exchange = Instruction("exg", "", tuple(map(Register, sorted((first, second)))))
    if not effect_of(exchange, steps.prices.target.cpu.name):
        raise UnfitError
    x, y, both = reg("SI", first), reg("SI", second), lanes(first, second)
    patterns = (Rtx("parallel", VOID, ((assignment(x, y), assignment(y, x)),)),)
    code = (Statement(0, instruction=exchange),)
    return Insn(
        patterns, both, both, both, like.origin, like.line, call_site=like.call_site, code=code, is_new=True
    )


def _insn(step: Step, locations: Sequence[int]) -> Insn | None:
    pairs = [(site.location, to) for site, to in zip(step.sites, locations, strict=True)]
    if all(old == new for old, new in pairs):
        return step.insn
    if step.insn.is_call and CONSTANT in locations:
        return _direct_call(step, locations)
    if step.kind == "free":
        if CONSTANT in locations and step.sites[0].writes and len(locations) == 1:
            return None
        pattern = step.pattern_for(locations)
        if is_idle(pattern):
            return None
        is_plain = all(bank_index(old) == bank_index(new) < MEMORY for old, new in pairs)
        is_plain &= len(dict(pairs)) == len(set(pairs)) and step.insn.patterns == step.original.patterns
        if not (is_plain and step.insn.code):
            return insn_for(pattern, step.insn)
    return renamed_insn(step.original, dict(pairs))


def _direct_call(step: Step, locations: Sequence[int]) -> Insn:
    site, call = step.sites[locations.index(CONSTANT)], step.insn
    code = (Statement(0, instruction=Instruction("jsr", "", (Memory(displacement=site.constant),))),)
    patterns = (*call.patterns[:-1], step.pattern_for(locations))
    return replace(
        step.original,
        patterns=patterns,
        reads=step.original.reads & ~lanes(site.location),
        code=code,
        is_new=True,
    )
