"""Expressions and blocks as users type or paste them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from rtl import modes
from rtl.codes import LISTS, RETURNS, STATEMENTS
from rtl.expr import Rtx, const_int
from rtl.insn.cc0 import with_live_flags
from rtl.insn.dataflow import mentioned, summary, writes
from rtl.modes import VOID
from rtl.operators import AUTO_INCREMENTS
from rtl.program import ChainInsn, Expression, Region, Repertoire
from rtl.registers import ARG_POINTER, FIRST_NEW_PSEUDO, FIRST_PSEUDO, HARD, STACK_POINTER, covered
from rtl.source import InputError, Source
from rtl.syntax.insns import HEAD, read_entry, read_pattern
from rtl.syntax.reader import Reader, check_pseudos
from rtl.text import compact, pasted
from rtl.well_formed import is_placeholder, natural_mode

SLIM = re.compile(r"^ *\d+: (?:NOTE_INSN_|\S+=)", re.MULTILINE)
_PASTED_SLIM = re.compile(
    r"^[ \t]*+(?:\d+:\s++(?:NOTE_INSN_|\S+=|L\d+:|call |use |clobber |barrier)"
    r"|[\[{]?(?:r\d+|%?[ad]\d)\S{0,40}:[A-Z]{2}\S{0,40}=)",
    re.MULTILINE,
)
_ARROW = re.compile(r"(?:→|⇒|[-=]>)(?=\s*\()")

_STATEMENTS_WITHOUT_MODE = {"unspec", "unspec_volatile", "asm_operands"}
_ONLY_INSIDE = AUTO_INCREMENTS | LISTS | {"strict_low_part", "nil"}


def slim_error(source: Source, at: int) -> InputError:
    return source.error(
        at,
        "these lines are slim RTL, which leaves out modes",
        "drop -slim from -fdump-rtl-…-slim; of combine's log, give the pattern after 'this instruction:' too",
    )


def typed_block(insns: Sequence[ChainInsn], closing: Sequence[Rtx] = (), source: str = "<string>") -> Region:
    """The block of these insns, with what follows from them filled in."""
    roots = [*closing, *(insn.pattern for insn in insns if insn.pattern)]
    registers = [x for root in roots for x in root.walk() if x.code == "reg"]
    numbers = {x.number for x in registers}
    reloaded = bool(numbers) and numbers <= HARD - {ARG_POINTER}  # Reload leaves no argptr.
    live = summary(insns).writes
    if closing:
        live = live & {STACK_POINTER, ARG_POINTER} | {number for x in closing for number in covered(x)}
    elif reloaded:
        live = HARD
    elif any(insn.text and insn.executed for insn in insns):
        live = _live_after_pasted(insns)
    stepped = [x[0] for root in roots for x in root.walk() if x.code in AUTO_INCREMENTS]
    pointers = [*stepped, *(x for x in registers if "f" in x.flags)]
    highest = max([0, *numbers, *mentioned(" ".join(insn.text for insn in insns))])
    return Region(
        source,
        tuple(insns),
        live,
        repertoire=Repertoire.RTL,
        hard_only=reloaded,
        wins_ties=False,
        typed=True,
        closing=tuple(closing),
        next_pseudo=max(FIRST_NEW_PSEUDO, highest + 1),
        pointers=frozenset(x.number for x in pointers if x.code == "reg" and x.number >= FIRST_PSEUDO),
    )


def _live_after_pasted(insns: Sequence[ChainInsn]) -> frozenset[int]:
    """The function goes on after them, and may need any register that no note gives up."""
    live: set[int] = set()
    for insn in insns:
        if insn.executed:
            parts = [x for root in (insn.pattern, insn.usage) if root for x in root.walk()]
            written = writes(insn)
            live.update(written, *(covered(x) for x in parts if x.code == "reg"))
            for kind, datum in insn.notes:
                if kind in ("REG_DEAD", "REG_UNUSED") and datum.startswith("(reg"):
                    # REG_DEAD is about the value that the insn reads, not one that it writes.
                    live -= mentioned(datum) - (written if kind == "REG_DEAD" else set()) - {STACK_POINTER}
    return frozenset(live)


def statement(pattern: Rtx, line: int = 0) -> ChainInsn:
    """The insn that a bare `set`, `call` or other statement stands for."""
    kind = "insn"
    for x in pattern.walk():
        if x.code == "call":
            return ChainInsn("call_insn", pattern, line=line)
        if x.code in RETURNS or (x.code == "set" and x[0].code == "pc"):
            kind = "jump_insn"
    return ChainInsn(kind, pattern, line=line)


def read_typed(source: Source) -> list[Expression | Region]:
    jobs: list[Expression | Region] = []
    insns: list[ChainInsn] = []
    closing: list[Rtx] = []
    first, jumped, reader = 0, False, Reader(source)

    def end_block() -> None:
        if closing or any(insn.executed for insn in insns):
            roots = reader.completed([*(insn.pattern for insn in insns if insn.pattern), *closing])
            check_pseudos(roots, source, first)
            rest = iter(roots)
            whole = [replace(insn, pattern=next(rest)) if insn.pattern else insn for insn in insns]
            jobs.append(typed_block(whole, list(rest), source.place(first)))
        insns.clear()
        closing.clear()

    for start, form in _forms(reader):
        if form is None:
            end_block()
            continue
        if isinstance(form, Rtx) and form.code != "use":
            end_block()
            [x] = reader.completed([form])
            check_pseudos([x], source, start)
            jobs.append(Expression(source.place(start), _in_si(x)))
            continue
        if isinstance(form, ChainInsn) and form.kind == "barrier" and not (jumped and insns and not closing):
            end_block()
            continue
        if isinstance(form, ChainInsn) and (
            closing or form.kind == "code_label" or (jumped and form.executed)
        ):
            end_block()
        if not insns and not closing:
            first, jumped = start, False
        if isinstance(form, ChainInsn):
            insns.append(form)
            jumped |= form.kind == "jump_insn"
        else:
            closing.append(form[0])
    end_block()
    if not jobs and (slim := _slim_line(source, 0)):
        raise slim
    blocks = iter(with_live_flags([job for job in jobs if isinstance(job, Region)]))
    return [next(blocks) if isinstance(job, Region) else job for job in jobs]


def _in_si(x: Rtx) -> Rtx:
    """A constant that nothing gives a mode is SI, and wraps."""
    if x.code == "if_then_else" and natural_mode(x) == VOID:
        return x.with_ops(x[0], _in_si(x[1]), _in_si(x[2]))
    return const_int(modes.signed(x.number, "SI")) if x.code == "const_int" else x


def _slim_line(source: Source, start: int) -> InputError | None:
    """The error for the first from the line of `start` on. A comment is never one."""
    found = _PASTED_SLIM.search(source.text, source.text.rfind("\n", 0, start) + 1)
    return found and slim_error(source, found.end() - len(found[0].lstrip()))


def _forms(reader: Reader) -> Iterator[tuple[int, ChainInsn | Rtx | None]]:
    """Each insn, bare expression and closing `use`, with its offset. None is what parts two blocks."""
    source, is_report, groups = reader.source, pasted.is_report(reader.text), 0
    while first := reader.peek():
        start = reader.at
        if is_report and (prose := pasted.prose_at(source.text, start)):
            reader.at += len(prose)
            if not pasted.is_assembly(source.text, start):
                yield start, None
        elif (first == ")" and groups) or reader.take(compact.GROUP):
            groups += -1 if first == ")" else 1
            reader.at += first == ")"
            yield start, None
        elif reader.take(compact.ASIDE):
            reader.skip_form(start)
        elif reader.take(_ARROW):
            yield start, None
        elif head := reader.take(HEAD):
            yield start, read_entry(reader, head, source.line(start), is_typed=not head[3])
        elif first != "(" and (slim := _slim_line(source, start)):
            raise slim
        else:
            yield start, _pattern(reader, is_report and pasted.follows_attempt(source.text, start))


def _pattern(reader: Reader, is_attempt: bool) -> ChainInsn | Rtx:
    """One that combine has tried is known by the line before it, or by its mark."""
    source, start = reader.source, reader.at
    if not is_attempt:
        typed = reader.shorthand()
        if not any(map(is_placeholder, typed.walk())):
            return _alone(typed, source, start)
        reader.at = start
    x, defect = read_pattern(reader)
    if x:
        return _alone(x, source, start)
    text = source.text[start : reader.at]
    return ChainInsn("insn", None, text=text, line=source.line(start), defect=defect)


def _alone(x: Rtx, source: Source, start: int) -> ChainInsn | Rtx:
    if x.code in _ONLY_INSIDE:
        raise source.error(start, f"{x.code} cannot stand on its own")
    is_statement = x.code in STATEMENTS or (x.code in _STATEMENTS_WITHOUT_MODE and x.mode == VOID)
    closes = x.code == "use" and x[0].code == "reg"
    return statement(x, source.line(start)) if is_statement and not closes else x
