"""Expressions and blocks as users type or paste them."""

import re
from collections.abc import Iterator, Sequence

from rtl import pasted
from rtl.cc0 import with_live_flags
from rtl.codes import LISTS, RETURNS, STATEMENTS
from rtl.dataflow import mentioned, summary
from rtl.expr import Rtx
from rtl.insns import HEAD, read_entry
from rtl.modes import VOID
from rtl.operators import AUTO_INCREMENTS
from rtl.program import Block, Expression, Insn
from rtl.reader import Reader, check_pseudos
from rtl.registers import ARG_POINTER, FIRST_NEW_PSEUDO, FIRST_PSEUDO, HARD, STACK_POINTER, covered
from rtl.source import InputError, Source

SLIM = re.compile(r"^ *\d+: (?:NOTE_INSN_|\S+=)", re.MULTILINE)

_STATEMENTS_WITHOUT_MODE = {"unspec", "unspec_volatile", "asm_operands"}
_ONLY_INSIDE = AUTO_INCREMENTS | LISTS | {"strict_low_part", "nil"}


def slim_error(source: Source, at: int) -> InputError:
    return source.error(
        at, "this is a slim dump, which leaves out modes", "drop -slim from -fdump-rtl-…-slim"
    )


def typed_block(insns: Sequence[Insn], closing: Sequence[Rtx] = (), source: str = "<string>") -> Block:
    """The block of these insns, with what follows from them filled in."""
    roots = [*closing, *(insn.pattern for insn in insns if insn.pattern)]
    registers = [x for root in roots for x in root.walk() if x.code == "reg"]
    numbers = {x.number for x in registers}
    reloaded = bool(numbers) and numbers <= HARD
    live = summary(insns).writes
    if closing:
        live = live & {STACK_POINTER, ARG_POINTER} | {number for x in closing for number in covered(x)}
    elif reloaded:
        live = HARD
    stepped = [x[0] for root in roots for x in root.walk() if x.code in AUTO_INCREMENTS]
    pointers = [*stepped, *(x for x in registers if "f" in x.flags)]
    highest = max([0, *numbers, *mentioned(" ".join(insn.text for insn in insns))])
    return Block(
        source,
        tuple(insns),
        live,
        closing=tuple(closing),
        reloaded=reloaded,
        next_pseudo=max(FIRST_NEW_PSEUDO, highest + 1),
        pointers=frozenset(x.number for x in pointers if x.code == "reg" and x.number >= FIRST_PSEUDO),
    )


def statement(pattern: Rtx, line: int = 0) -> Insn:
    """The insn that a bare `set`, `call` or other statement stands for."""
    kind = "insn"
    for x in pattern.walk():
        if x.code == "call":
            return Insn("call_insn", pattern, line=line)
        if x.code in RETURNS or (x.code == "set" and x[0].code == "pc"):
            kind = "jump_insn"
    return Insn(kind, pattern, line=line)


def read_typed(source: Source) -> list[Expression | Block]:
    jobs: list[Expression | Block] = []
    insns: list[Insn] = []
    closing: list[Rtx] = []
    first, jumped = 0, False

    def end_block() -> None:
        if closing or any(insn.executed for insn in insns):
            check_pseudos([*(insn.pattern for insn in insns if insn.pattern), *closing], source, first)
            jobs.append(typed_block(insns, closing, source.place(first)))
        insns.clear()
        closing.clear()

    for start, form in _forms(source):
        if form is None:
            end_block()
            continue
        if isinstance(form, Rtx) and form.code != "use":
            end_block()
            check_pseudos([form], source, start)
            jobs.append(Expression(source.place(start), form))
            continue
        if isinstance(form, Insn) and form.kind == "barrier" and not (jumped and insns):
            end_block()
            continue
        if isinstance(form, Insn) and (closing or form.kind == "code_label" or (jumped and form.executed)):
            end_block()
        if not insns and not closing:
            first, jumped = start, False
        if isinstance(form, Insn):
            insns.append(form)
            jumped |= form.kind == "jump_insn"
        else:
            closing.append(form[0])
    end_block()
    blocks = iter(with_live_flags([job for job in jobs if isinstance(job, Block)]))
    return [next(blocks) if isinstance(job, Block) else job for job in jobs]


def _forms(source: Source) -> Iterator[tuple[int, Insn | Rtx | None]]:
    """Each insn, bare expression and closing `use`, with its offset. None is a line of prose."""
    reader, is_report = Reader(source), pasted.is_report(source.text)
    while reader.peek():
        start = reader.at
        if is_report and (prose := pasted.prose_at(source.text, start)):
            reader.at += len(prose)
            if not pasted.is_assembly(source.text, start):
                yield start, None
            continue
        if SLIM.match(source.text[start : start + 200]):
            raise slim_error(source, start)
        if head := reader.take(HEAD):
            yield start, read_entry(reader, head, source.line(start))
            continue
        x = reader.rtx()
        if x.code in _ONLY_INSIDE:
            raise source.error(start, f"{x.code} cannot stand on its own")
        is_statement = x.code in STATEMENTS or (x.code in _STATEMENTS_WITHOUT_MODE and x.mode == VOID)
        closes = x.code == "use" and x[0].code == "reg"
        yield start, statement(x, source.line(start)) if is_statement and not closes else x
