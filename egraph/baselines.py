"""The two greedy ways that saturation is compared with. Each keeps one form at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from egraph.pipeline import Settings, extract
from egraph.tasks import Priced, Task
from extract.cover import cheapest_cover
from extract.ties import awkward_nodes
from rewrites import canon
from rewrites.stepping import Rewrite, Stepper
from rtl import dataflow, registers
from rtl.expr import Rtx
from rtl.lift import lift
from rtl.liftable import is_branch, is_value, plain_sets
from rtl.pieces import cut
from rtl.printer import show
from rtl.program import Block, Insn
from rtl.sketch import operations, operations_in, sketcher


class Step(NamedTuple):
    name: str
    before: str
    after: str
    operations: Callable[[], tuple[frozenset[str], frozenset[str]]]
    """Those of the term before the step, and after it."""


@dataclass(frozen=True)
class Run:
    result: Priced
    steps: Sequence[Step] = ()
    refused: Sequence[Step] = ()
    """The steps that were open at the end."""


def gcc_order(task: Task, settings: Settings) -> Run:
    """`canon` on an expression. In a block, also combine's merging of an insn into its one user."""
    trace: list[canon.Step] = []
    if isinstance(task.code, Rtx):
        result = settings.price(canon.canonicalize(task.code, trace=trace))
    else:
        result = _price_block(canon.canonicalize_block(task.code, trace=trace), settings)
        while not task.code.reloaded and (merged := _merge_one(result, settings, trace)):
            result = merged
    steps = (
        Step(f"§{step.section} {step.name}", show(step.before), show(step.after), partial(_operations, step))
        for step in trace
    )
    return Run(result, list(steps))


def _operations(step: canon.Step) -> tuple[frozenset[str], frozenset[str]]:
    return operations_in(step.before), operations_in(step.after)


def _price_block(block: Block, settings: Settings) -> Priced:
    return Priced(block, [program for piece, _ in cut(block) for program in settings.price(piece).programs])


def _merge_one(present: Priced, settings: Settings, trace: list[canon.Step]) -> Priced | None:
    """Combine also asks that the result be one instruction. Asking only that it cost no more flatters GCC."""
    assert isinstance(present.code, Block)
    for insns, user in _merges(present.code):
        steps: list[canon.Step] = []
        pattern = insns[user].pattern
        assert pattern
        insns[user] = replace(insns[user], pattern=canon.canonicalize(pattern, trace=steps), text="")
        merged = _price_block(replace(present.code, insns=tuple(insns)), settings)
        if settings.score(merged) <= settings.score(present):
            trace += steps
            return merged
    return None


def _merges(block: Block) -> Iterator[tuple[list[Insn], int]]:
    """The insns with one set of a pseudo gone into its only user, and the index of that user."""
    insns, accesses = block.insns, [dataflow.access(insn) for insn in block.insns]
    for index, insn in enumerate(insns):
        sets = plain_sets(insn)
        if len(sets) != 1 or sets[0][0].code != "reg" or not is_value(source := sets[0][1], pure=True):
            continue
        number, later = sets[0][0].number, range(index + 1, len(insns))
        end = next((n for n in later if number in accesses[n].kills), None)
        users = [n for n in later if number in accesses[n].reads and (end is None or n <= end)]
        if number in registers.HARD or len(users) != 1 or (end is None and number in block.live_out):
            continue
        user, pattern = users[0], insns[users[0]].pattern
        changed = frozenset().union(*(access.writes for access in accesses[index + 1 : user]))
        between = [other.pattern for other in insns[index + 1 : user] if other.pattern]
        if changed & (accesses[index].reads | {number}) or (
            _has_mem(source) and any(map(_may_store, between))
        ):
            continue
        stepped = accesses[user].writes - accesses[user].kills
        if not pattern or stepped & (accesses[index].reads | {number}):
            continue
        if (plain_sets(insns[user]) or is_branch(pattern)) and (
            merged := _substitute(pattern, number, source)
        ):
            yield (
                [
                    *insns[:index],
                    *insns[index + 1 : user],
                    replace(insns[user], pattern=merged),
                    *insns[user + 1 :],
                ],
                user - 1,
            )


def _has_mem(x: Rtx) -> bool:
    return any(y.code == "mem" for y in x.walk())


def _may_store(pattern: Rtx) -> bool:
    return pattern.code != "set" or _has_mem(pattern[0]) or not is_value(pattern[1], pure=True)


def _substitute(pattern: Rtx, number: int, source: Rtx) -> Rtx | None:
    """None where the register is used more than once, or a constant would lose the mode that it gives."""
    parents: list[Rtx] = []

    def visit(x: Rtx) -> Rtx:
        def child(y: Rtx) -> Rtx:
            if y.code == "reg" and y.number == number:
                parents.append(x)
                return source
            return visit(y)

        return x.with_ops(x[0], child(x[1])) if x.code == "set" and x[0].code == "reg" else x.map(child)

    merged = visit(pattern)
    if len(parents) != 1:
        return None
    others = [y for y in parents[0].children() if y.code != "reg" or y.number != number]
    keeps_mode = (
        source.mode != "VOID" or parents[0].code in ("set", "mem") or any(y.mode != "VOID" for y in others)
    )
    return merged if keeps_mode else None


def greedy(task: Task, written: Priced, settings: Settings) -> Run:
    """Takes the rule that gains most until none does. At equal cost, a tidier form gains."""
    segment = lift(task.code)
    stepper = Stepper(segment, settings.rules)

    def rank(state: Sequence[int]) -> tuple[float, int, int]:
        graph = stepper.freeze(state)
        cover = cheapest_cover(segment, graph, settings.target)
        used = [stepper.node(term) for term in stepper.terms([state[root] for root in segment.roots()])]
        score = settings.target.goal.score(cover.cost) if cover else float("inf")
        return score, len(used), awkward_nodes(used, graph)

    state, taken = stepper.start, []
    options = list(stepper.rewrites(state))
    present = rank(state) if options else None
    while options and present:
        best, index = min((rank(stepper.take(state, rewrite)), n) for n, rewrite in enumerate(options))
        if best >= present:
            break
        taken.append(options[index])
        state, present = stepper.take(state, options[index]), best
        options = list(stepper.rewrites(state))
    sketch = sketcher(segment, stepper.node)

    def inside(term: int) -> frozenset[str]:
        return operations(sketch, stepper.node, stepper.terms([term]))

    def step(rewrite: Rewrite) -> Step:
        name, before, after = rewrite
        return Step(name, sketch(before), sketch(after), lambda: (inside(before), inside(after)))

    result = extract(task, written, segment, stepper.freeze(state), settings)
    return Run(result, [*map(step, taken)] if result is not written else (), [*map(step, options)])
