"""RTL as documents and mails write it: `(mem (plus base (ashift idx 2)))`.

The reader leaves it incomplete: modes are missing, and a register may have a name in place of a number.
Both are filled in for a whole job at once, since a later insn can tell the mode of a register.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rtl.expr import Rtx
from rtl.modes import VOID
from rtl.registers import FIRST_NEW_PSEUDO
from rtl.source import InputError, Source
from rtl.syntax.inference import inferred
from rtl.syntax.names import Named
from rtl.syntax.scanner import Scanner
from rtl.well_formed import ADDRESS_CONSTANTS, Violation, violation


class IllFormedError(InputError):
    """The text is read, but breaks a rule of RTL. In an insn that GCC printed, that is a finding."""


class Position(NamedTuple):
    """Where an expression stands in the text."""

    part: Rtx
    start: int
    operands: Sequence[int] = ()

    def error(self, source: Source, problem: Violation) -> InputError:
        scanner = Scanner(source, self.start if problem.operand is None else self.operands[problem.operand])
        scanner.peek()
        kind = InputError if "another target" in problem.hint else IllFormedError
        return kind(*source.error(scanner.at, problem.cause, problem.hint).args)


def completed(job: Sequence[Rtx], incomplete: Mapping[int, Position], source: Source) -> list[Rtx]:
    """`incomplete` has, by `id`, each part that lacks something, or holds one that does."""
    if not any(id(root) in incomplete for root in job):
        return list(job)
    modes, numbers = inferred(job), _numbers([x for root in job for x in root.walk()], incomplete, source)

    def complete(part: Rtx) -> Rtx:
        if id(part) not in incomplete and id(part) not in modes:
            return part
        ops = (numbers.get(part.number, part.number),) if part.code == "reg" else part.map(complete).ops
        x = Rtx(part.code, modes.get(id(part), part.mode), ops, part.flags, part.note)
        if problem := violation(x):
            raise incomplete[id(part)].error(source, problem)
        return x

    return list(map(complete, job))


def _numbers(
    parts: Sequence[Rtx], incomplete: Mapping[int, Position], source: Source
) -> dict[int | str, Named]:
    """Names are numbered in alphabetical order, so that the spellings of a sum have the same registers."""
    bare = [x for x in parts if id(x) in incomplete and source.text[incomplete[id(x)].start] != "("]
    has_modes = any(x.mode != VOID for x in parts if x.code not in ADDRESS_CONSTANTS)
    bare_names = {x.number for x in bare if x.code == "reg" and not has_modes}
    bare_numbers = any(x.code == "const_int" for x in bare)
    written: set[int | str] = {x.ops[0] for x in parts if x.code == "reg" and isinstance(x.ops[0], int | str)}
    first = max([FIRST_NEW_PSEUDO, *(number + 1 for number in written if isinstance(number, int))])
    names = sorted(name for name in written if isinstance(name, str))
    numbers: dict[int | str, tuple[int, str]] = {name: (n, name) for n, name in enumerate(names, first)}
    numbers |= {number: (number, number.name) for number in written if isinstance(number, Named)}
    return {key: Named(*pair, key in bare_names, bare_numbers) for key, pair in numbers.items()}


def missing_mode(x: Rtx, incomplete: Mapping[int, Position], source: Source) -> InputError:
    """For an expression that GCC printed, where a mode is never left out on purpose."""
    modes = inferred([x])
    part = next(part for part in x.walk() if id(part) in modes and id(part) in incomplete)
    problem = Violation(f"{part.code} needs a mode", hint=f"write {part.code}:{modes[id(part)]}")
    return incomplete[id(part)].error(source, problem)
