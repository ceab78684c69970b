"""Making insns from a template and its preparation statements, for expanders, splits and peepholes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

from extract.gcc_md.definitions import Definition, number, predicate_of, text
from extract.gcc_md.grammar import inside
from extract.recog import library
from extract.recog.backend import Backend
from extract.recog.cursor import InsnRef
from extract.recog.matcher import InsnMatch
from rtl.c import statements
from rtl.c.parse import UnsupportedError
from rtl.c.statements import Jump
from rtl.expr import Operand, Rtx, assignment, reg
from rtl.md.forms import Form, Item
from rtl.modes import VOID

MAX_NESTED = 20
"""Expanders that are running inside one another."""
MAX_INSNS = 1000


class FailedError(Exception):
    """The preparation said `FAIL`."""


class Generator:
    """Makes the insns that replace the one at a cursor."""

    def __init__(self, backend: Backend, cursor: InsnRef, names: Callable[[str], Any] | None = None) -> None:
        self.backend, self.cursor, self._names = backend, cursor, names
        self._pseudos, self._labels = count(cursor.block.next_pseudo), count(1)
        self._emitted: list[list[Rtx]] = []
        self._made = 0

    def pseudo(self, mode: str) -> Rtx:
        if self.backend.reloaded:
            raise UnsupportedError("no pseudo can be made after reload")
        return reg(mode, next(self._pseudos))

    def run(self, match: InsnMatch) -> list[Rtx]:
        """Raises `FailedError`, or a `CError` for C that is not understood."""
        self._made += 1
        if len(self._emitted) >= MAX_NESTED or self._made > MAX_INSNS:
            raise UnsupportedError("expanders call one another without end")
        definition = match.definition
        self._emitted.append(emitted := [])
        match.names = self._lookup
        try:
            if definition.preparation.strip():
                statements.body(definition.preparation)(match.variables())
            is_insn = definition.form.code.startswith("define_insn") and not definition.replacement
            templates = [definition.template] if is_insn else definition.replacement
            emitted += [self._built(template, match.operands) for template in templates]
        except Jump as jump:
            if jump.args[0] == "FAIL":
                raise FailedError from None
        except KeyError as error:
            raise UnsupportedError(f"{error} is not understood in a preparation") from None
        finally:
            self._emitted.pop()
        return emitted

    def expand(self, definition: Definition, given: Sequence[Rtx]) -> list[Rtx]:
        """As GCC calls a named pattern: an operand that fails its predicate goes through a new pseudo."""
        before, after, operands = list[Rtx](), list[Rtx](), dict(enumerate(given))
        for n, x in enumerate(given):
            form = definition.operands.get(n)
            if form is None or self.backend.accepts(predicate_of(form), x, form.mode):
                continue
            mode = x.mode if form.mode == VOID else form.mode
            copy = operands[n] = self.pseudo(mode)
            if x.mode not in (VOID, mode) or not self.backend.accepts(predicate_of(form), copy, form.mode):
                raise FailedError
            (before if n else after).append(assignment(copy, x) if n else assignment(x, copy))
        return before + self.run(InsnMatch(self.backend, definition, self.cursor, operands=operands)) + after

    def _built(self, form: Form, operands: dict[int, Rtx]) -> Rtx:
        if not form.code.startswith("match_"):
            if form.code == "address":
                return self._built(inside(form)[0], operands)
            ops = tuple(self._operand(op, operands) for op in form.ops)
            if form.code == "label_ref" and isinstance(ops[0], Rtx) and ops[0].ops:
                ops = ops[0].ops[:1]
            return library.plain(Rtx(form.code, form.mode, ops))
        x = operands.get(number(form))
        if x is None and form.code == "match_scratch":
            return Rtx("scratch", form.mode)
        if not isinstance(x, Rtx):
            raise UnsupportedError(f"operand {number(form)} has no value")
        if form.code in ("match_operator", "match_op_dup"):
            parts = tuple(self._built(part, operands) for part in inside(form))
            if len(parts) != len(x.ops):
                raise UnsupportedError(f"{x.code} does not take {len(parts)} operands")
            return replace(x, mode=x.mode if form.mode == VOID else form.mode, ops=parts)
        return x

    def _operand(self, op: Item, operands: dict[int, Rtx]) -> Operand:
        if isinstance(op, tuple):
            return tuple(self._built(part, operands) for part in op if isinstance(part, Form))
        return self._built(op, operands) if isinstance(op, Form) else op

    def _emit(self, made: Rtx | list[Rtx]) -> int:
        insns = made if isinstance(made, list) else [made]
        if not all(isinstance(insn, Rtx) for insn in insns) or len(self._emitted[-1]) > MAX_INSNS:
            raise UnsupportedError(f"what is emitted is not RTL, or is more than {MAX_INSNS} insns")
        self._emitted[-1] += insns
        return 1

    def _move(self, to: Rtx, x: Rtx) -> int:
        return self._emit(library.lookup("gen_rtx_SET")(to, x))

    def _copied(self, mode: str, x: Rtx) -> Rtx:
        self._move(copy := self.pseudo(mode), x)
        return copy

    def _lookup(self, name: str) -> Any:
        functions: dict[str, Any] = {
            **dict.fromkeys(("emit_insn", "emit_jump_insn", "emit_call_insn", "emit_label"), self._emit),
            "emit_move_insn": self._move,
            "emit_clobber": lambda x: self._emit(Rtx("clobber", VOID, (x,))),
            "emit_use": lambda x: self._emit(Rtx("use", VOID, (x,))),
            "gen_move_insn": library.lookup("gen_rtx_SET"),
            "gen_reg_rtx": self.pseudo,
            "gen_label_rtx": lambda: Rtx("code_label", VOID, (f"new{next(self._labels)}",)),
            "force_reg": lambda mode, x: x if x.code == "reg" else self._copied(mode, x),
            "copy_to_mode_reg": self._copied,
            "copy_to_reg": lambda x: self._copied(x.mode, x),
            "make_safe_from": lambda x, other: self._copied(x.mode, x) if library.overlaps(other, x) else x,
        }
        if name in functions:
            return functions[name]
        if name.startswith("gen_") and (called := self.backend.definitions.by_name.get(name[4:])):
            return lambda *given: self.run(
                InsnMatch(self.backend, called, self.cursor, operands=dict(enumerate(given)))
            )
        if self._names is None:
            raise KeyError(name)
        return self._names(name)


def scratches(definition: Definition) -> Iterator[tuple[int, str, str]]:
    """The free registers that a peephole asks for: each one's operand, mode and constraint."""
    for form in definition.vector:
        if form.code == "match_scratch":
            yield number(form), form.mode, text(form, 1)
