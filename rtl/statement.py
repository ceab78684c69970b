"""A file of assembly, as its statements and the text that they were read from."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Final, Literal

from rtl.expr import Rtx
from rtl.instruction import Instruction, Memory
from rtl.source import InputError

HERE = Rtx("pc")
"""In an operand or a directive, the address at which the statement starts: `.` or `*`."""

LOCAL = "\\"
"""It joins the parts of a local label's unique name: `main\\.loop`, or `1\\3` for the third `1:`."""


@dataclass(frozen=True, slots=True)
class Dialect:
    """How a file of assembly is spelled."""

    syntax: Literal["gnu", "motorola"] = "gnu"
    certain: bool = True
    """False if nothing in the text tells the two syntaxes apart."""
    prefix: str = "%"
    """What most of its registers start with."""
    bare_registers: bool | None = False
    """Whether `d0` is a register, and not a symbol. None if the text does not tell."""
    mit: bool = False
    """Whether it writes `a0@(4)` for `4(a0)`."""
    bitwise_or: bool | None = False
    """Whether `|` is an operator, and not the start of a comment. None if the text does not tell."""
    cpp: bool = False
    underscore: bool = False
    """Whether the names of C start with an underscore. Symbols keep theirs."""


@dataclass(frozen=True, slots=True)
class Directive:
    """A statement for the assembler, such as `.word 1,2`."""

    name: str
    """GNU's, in lower case: `.word` for `dc.w` and `.short`, `.globl` for `xdef`, `.set` for `equ`."""
    arguments: tuple[str, ...] = ()
    values: tuple[Rtx | None, ...] = ()
    """One for each argument: None where it is no expression, or where the directive takes none."""


class Opaque(StrEnum):
    """Why a statement's meaning is not known."""

    DEFINITION = "definition"
    """A line of a macro's definition, or a `#define`. It puts nothing into the program."""
    CONTROL = "control"
    """The start, the `else` or the end of a condition or a repetition."""
    CONDITIONAL = "conditional"
    """It may be assembled any number of times."""
    INLINE = "inline"
    """It stands between `#APP` and `#NO_APP`."""
    INCLUDE = "include"
    MACRO = "macro"
    """The call of a macro of this file."""
    UNKNOWN = "unknown"
    """Anything else. The statement's `cause` says more."""


@dataclass(slots=True, unsafe_hash=True)
class Statement:
    """Labels, and then an instruction, a directive or nothing. A blank line has no statement."""

    # `Final`, not `frozen`, which would make each take five times as long to build.
    line: Final[int]
    labels: Final[tuple[str, ...]] = ()
    instruction: Final[Instruction | None] = None
    directive: Final[Directive | None] = None
    opaque: Final[str] = ""
    """The text, if its meaning is not known. `instruction` or `directive` is then only what it looks like."""
    comment: Final[str] = ""
    """The line's comment, without its marker, on the line's last statement."""
    reason: Final[Opaque | None] = None
    cause: Final[str] = ""
    span: Final[tuple[int, int]] = (0, 0)
    """Where in the line it stands, without its labels and its comment."""
    late: Final[tuple[int, ...]] = ()
    """The operands with a constant that is assembled as an address, as GNU as does one defined further on."""

    @property
    def branches_to(self) -> str:
        """The label that is its last operand, if it is a branch to one."""
        x = self.instruction
        is_branch = x and (x.mnemonic.startswith("db") or (x.mnemonic[0] == "b" and len(x.mnemonic) == 3))
        place = x.operands[-1] if x and is_branch else None
        to = place.displacement if isinstance(place, Memory) else None
        return str(to.ops[0]) if to and to.code == "symbol_ref" else ""


@dataclass(frozen=True)
class Listing:
    """A whole file of assembly, with all that is needed to write its very bytes back."""

    path: str
    dialect: Dialect
    statements: tuple[Statement, ...]
    lines: tuple[str, ...]
    """Each with its ending. Bytes that are not of the encoding are kept as surrogates."""
    encoding: str = "utf-8"
    mark: str = ""
    """The byte-order mark, if the file has one."""

    def text_of(self, statement: Statement) -> str:
        return self.lines[statement.line - 1][slice(*statement.span)]

    def error(self, statement: Statement, cause: str, hint: str = "") -> InputError:
        text = self.lines[statement.line - 1].rstrip()
        return InputError(cause, self.path, statement.line, statement.span[0] + 1, text, hint)
