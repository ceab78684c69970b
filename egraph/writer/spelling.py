"""New instructions and labels, as the file would spell them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count

from egraph.writer.gaps import UnwritableError
from extract.target.widths import Reach, is_branch
from rtl.asm.write import LocalNames, show_instruction
from rtl.expr import Rtx
from rtl.instruction import Instruction, Memory, Operand, is_bare_address
from rtl.statement import Listing, Statement

_OWN = "\0"
"""It starts our name for a label of new code, as no name in a file can."""
_FIRST_NUMBER = 7001


class Speller:
    """Writes new code in the style of one file.

    A new label is a number that the file does not have, or in Motorola's syntax a local name. Neither kind
    ends the scope of the user's local labels, nor reaches the table of symbols.
    """

    def __init__(self, listing: Listing) -> None:
        self._listing, dialect = listing, listing.dialect
        self._is_gnu = dialect.syntax == "gnu" and dialect.certain
        self._counter = count(_FIRST_NUMBER if self._is_gnu else 1)
        self._names = LocalNames(listing)
        texts = [(x.instruction, listing.text_of(x)) for x in listing.statements if x.instruction]
        initials = {text[0].lower() for x, text in texts if is_branch(x) and x.mnemonic[0] != "f"}
        self.relaxes = self._is_gnu and initials != {"b"}
        """Whether branches may be left to GNU as, as `jeq`."""
        first = next((text for x, text in texts if x.operands), "")
        self._space = "\t" if "\t" in first else " "

    @cached_property
    def _taken(self) -> set[str]:
        pattern = r"\d(?<!\w\d)\d{3,}" if self._is_gnu else r"\.eg\d+"
        return {x.lstrip("0") for x in re.findall(pattern, "".join(self._listing.lines).lower())}

    def unused_label(self) -> str:
        names = (str(n) if self._is_gnu else f".eg{n}" for n in self._counter)
        return next(name for name in names if name not in self._taken)

    def new_label(self) -> str:
        """Our name for one that the file lacks."""
        return _OWN + self.unused_label()

    def relabelled(self, code: Sequence[Statement]) -> Sequence[Statement]:
        """The code of one insn, with labels that no other has."""
        names = {label: self.new_label() for each in code for label in each.labels}
        return [self._renamed(each, names) for each in code] if names else code

    def _renamed(self, statement: Statement, names: dict[str, str]) -> Statement:
        x = statement.instruction
        if x and statement.branches_to in names:
            to = Memory(displacement=Rtx("symbol_ref", "SI", (names[statement.branches_to],)))
            size = x.size or "s" * (is_branch(x) and not self.relaxes)
            x = Instruction(x.mnemonic, size, (*x.operands[:-1], to))
        return replace(statement, labels=tuple(names[label] for label in statement.labels), instruction=x)

    def sized(self, instruction: Instruction) -> Instruction:
        """In a file of GNU's syntax without `jeq`, a branch starts short, and `reach` lengthens it."""
        is_open = is_branch(instruction) and not instruction.size and self._listing.dialect.syntax == "gnu"
        if not is_open or self.relaxes:
            return instruction
        return replace(instruction, size="w" if instruction.mnemonic[0] == "f" else "s")

    def lines(self, statement: Statement, gap: int, behind: set[str]) -> list[str]:
        """`behind` has the new labels that were spelled before, and gets this statement's."""
        behind.update(statement.labels)
        found = [label.removeprefix(_OWN) + ":" for label in statement.labels]
        users = self._names.at((gap - 1) // 2)

        def spell(name: str) -> str:
            if not name.startswith(_OWN):
                return users(name)
            return name.removeprefix(_OWN) + ("b" if name in behind else "f") * self._is_gnu

        if x := statement.instruction:
            if self._listing.dialect.syntax == "motorola" and not (is_branch(x) or statement.line):
                x = replace(x, operands=tuple(map(_as_priced, x.operands)))
            try:
                text = show_instruction(x, self._listing.dialect, spell)
            except ValueError as error:
                raise UnwritableError(str(error)) from None
            found.append("\t" + text.replace(" ", self._space, 1))
        elif (data := statement.directive) and (distance := data.values[0]):
            found.append(f"\t{data.name} " + "-".join(spell(str(x.ops[0])) for x in distance.children()))
        return found


def _as_priced(x: Operand) -> Operand:
    """New code counts on a short address wherever one fits, which only GNU as takes unasked."""
    if isinstance(x, Memory) and x.displacement and is_bare_address(x):
        return x if Reach.of(x.displacement.number) == Reach.FAR else replace(x, size="w")
    return x
