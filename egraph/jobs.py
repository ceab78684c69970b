"""Runs the pipeline over what files hold, in one process or several, and reports on each job."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from egraph.engine import Limits
from egraph.pipeline import Optimized, Settings, optimize_expressions, optimize_functions
from egraph.results import Result
from extract.assembly import NoAssemblyError, assemble
from extract.cost import Goal
from extract.target import target_for
from rewrites.rule import Rule
from rewrites.ruleset import shipped_rules
from rtl import dataflow, registers
from rtl.expr import Rtx, deep_recursion
from rtl.listing import show_block, show_function
from rtl.printer import show
from rtl.program import Block, Expression, Function
from rtl.source import Source
from rtl.splice import splice

Unit = Expression | Block | Function

_CHUNK = 600  # Insns and expressions that a process takes at a time.


@dataclass(frozen=True, kw_only=True)
class Options:
    cpu: str = "68020"
    goal: Goal = Goal.SPEED
    rules: tuple[Source, ...] = ()
    """Users' rule files, of which the proved rules are used."""
    limits: Limits = Limits()
    asm: bool = False

    def settings(self) -> Settings:
        rules: list[Rule] = [*shipped_rules()]
        if self.rules:
            from rewrites.gate import admit

            rules += admit(self.rules, only_proved=True).rules
        return Settings(target_for(self.cpu, self.goal), rules, self.limits)


class Report(NamedTuple):
    """The results of one expression, typed block or function, and its new text with them as comments."""

    results: list[Result]
    text: str


def optimize_units(units: Sequence[Unit], options: Options, processes: int = 1) -> Iterator[Report]:
    """One report for each unit, in order. It does not depend on the other units or on `processes`."""
    chunks = list(_chunks(units))
    if processes == 1 or len(chunks) < 2:
        settings = options.settings()
        for chunk in chunks:
            yield from _optimize(options, chunk, settings)
        return
    from multiprocessing import get_context
    from signal import SIG_IGN, SIGINT, signal

    with get_context("spawn").Pool(min(processes, len(chunks)), signal, (SIGINT, SIG_IGN)) as pool:
        for reports in pool.imap(partial(_optimize, options), chunks):
            yield from reports


def _chunks(units: Sequence[Unit]) -> Iterator[list[Unit]]:
    chunk: list[Unit] = []
    size = 0
    for unit in units:
        chunk.append(unit)
        size += 4 if isinstance(unit, Expression) else sum(len(block.insns) for block in _blocks(unit))
        if size >= _CHUNK or unit is units[-1]:
            yield chunk
            chunk, size = [], 0


def _blocks(unit: Block | Function) -> Sequence[Block]:
    return unit.blocks if isinstance(unit, Function) else [unit]


def _optimize(options: Options, units: Sequence[Unit], settings: Settings | None = None) -> list[Report]:
    settings = settings or options.settings()
    with deep_recursion():
        expressions = optimize_expressions([u.rtx for u in units if isinstance(u, Expression)], settings)
        functions = optimize_functions([_blocks(u) for u in units if not isinstance(u, Expression)], settings)
        return [
            _report_expression(unit, next(expressions), options)
            if isinstance(unit, Expression)
            else _report_blocks(unit, next(functions), options)
            for unit in units
        ]


def _report_expression(unit: Expression, done: Optimized[Rtx], options: Options) -> Report:
    result = Result(
        source=unit.source,
        input=show(unit.rtx),
        output=show(done.output),
        before=done.before,
        after=done.after,
        stop=done.stop,
    )
    if options.asm:
        result = _with_assembly(result, done, [(x, "f" in x.flags) for x in _registers([unit.rtx])])
    return Report([result], f"{result.comments()}\n{result.output}\n")


def _report_blocks(unit: Block | Function, done: Sequence[Optimized[Block]], options: Options) -> Report:
    outputs = [each.output for each in done]
    function = splice(unit, outputs) if isinstance(unit, Function) else None
    results = []
    for block, output, each in zip(
        _blocks(unit), function.blocks if function else outputs, done, strict=True
    ):
        named = _registers([insn.pattern for insn in block.insns if insn.pattern])
        result = Result(
            source=block.source,
            input="\n".join(show_block(block)),
            output="\n".join(show_block(output)),
            before=each.before,
            after=each.after,
            stop=each.stop,
            live=tuple(sorted(block.live_out & (registers.HARD | {x.number for x in named}))),
        )
        if options.asm:
            read = dataflow.summary(block.insns).reads
            inputs = [(x, x.number in block.pointers) for x in named if x.number in read]
            result = _with_assembly(result, each, inputs)
        results.append(result)
    if function:
        return Report(results, show_function(function, [result.comments() for result in results]))
    return Report(results, f"{results[0].comments()}\n{results[0].output}\n")


def _registers(patterns: Sequence[Rtx]) -> list[Rtx]:
    return list({x.number: x for pattern in patterns for x in pattern.walk() if x.code == "reg"}.values())


def _with_assembly(
    result: Result, done: Optimized[Rtx] | Optimized[Block], inputs: Sequence[tuple[Rtx, bool]]
) -> Result:
    try:
        asm = assemble(done.programs, [(x, "a" if pointer else "d") for x, pointer in inputs])
    except NoAssemblyError as error:
        return replace(result, asm_error=str(error))
    return replace(result, asm=asm)
