"""What the optimizer takes and gives: bare expressions, and regions of insns as GCC has them."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

from rtl.expr import Rtx
from rtl.facts.registers import RegisterFacts
from rtl.source import InputError

EXECUTED = frozenset({"insn", "jump_insn", "call_insn"})
_LOCATION = re.compile(r'"?(.+?)"?:(\d{1,9})(?::\d+)?(?: discrim \d+)?')
_STATEMENT = re.compile(r'\(debug_marker\) (".*":\d+)')


@dataclass(frozen=True, slots=True)
class ChainInsn:
    """One entry of an insn chain. A plain `set` in a typed block is an insn without `uid` or `text`."""

    kind: str
    pattern: Rtx | None
    """None for labels, notes, barriers and debug insns, and for a pattern that is not understood."""
    uid: int | None = None
    flags: str = ""
    location: str = ""
    """The place in the C source, as GCC prints it."""
    notes: tuple[tuple[str, str], ...] = ()
    """Register notes: the kind, such as REG_INC, and the text of the datum."""
    text: str = ""
    """The insn as it stood in the file. One that has it is printed back as it is."""
    line: int = 0
    usage: Rtx | None = None
    """A call's CALL_INSN_FUNCTION_USAGE: an `expr_list` of uses and clobbers."""
    defect: InputError | None = field(default=None, compare=False)
    """Why there is no pattern, if what GCC printed breaks a rule of RTL."""
    ignores: frozenset[int] = frozenset()
    """The hard registers that a call or a return does not look at, where a dump tells the convention."""
    callee: str = ""
    """The helper of libgcc that a dump's call goes to, such as `__mulsi3`."""
    position: int = 0
    """In a region of a `Function`: the index, in that region, of the insn that this one stands for."""

    @property
    def executed(self) -> bool:
        return self.kind in EXECUTED

    def beside(self, pattern: Rtx | None, notes: tuple[tuple[str, str], ...] = ()) -> "ChainInsn":
        """A new insn at the same place in the source."""
        return ChainInsn("insn", pattern, location=self.location, notes=notes, position=self.position)


@dataclass(frozen=True)
class Expression:
    """A bare expression: a job of its own."""

    source: str
    rtx: Rtx


class Repertoire(Enum):
    """The patterns that an output may use."""

    RTL = auto()
    """Any that has a spelling in RTL."""
    GCC = auto()
    """Those that GCC has an insn for, in the form that it recognizes."""
    CPU = auto()
    """All, since the output is the instructions themselves."""


@dataclass(frozen=True)
class Region:
    """Insns that run from first to last, with what holds before them and what is needed after them.

    A reader makes one of each basic block. `rtl.region.pieces.cut` divides that into those that are searched.
    The optimizer never asks where one came from: `repertoire`, `hard_only` and `wins_ties` tell it all.
    """

    source: str
    insns: tuple[ChainInsn, ...]
    """With the labels, notes and debug insns among them."""
    live_out: frozenset[int]
    """Numbers of the registers whose values are needed afterwards."""

    repertoire: Repertoire = Repertoire.GCC
    hard_only: bool = False
    """Only the hard registers that are dead are free, as after reload. Else any number of pseudos are."""
    wins_ties: bool = True
    """It stays as it is unless new code is cheaper. Else a tie goes to the canonical form."""
    frozen: bool = False
    """It is priced but never changed, as a call is."""

    next_pseudo: int = 0
    """A register number above all that the function uses."""
    pointers: frozenset[int] = frozenset()
    """The pseudos that are priced as living in address registers."""
    has_frame_pointer: bool = False
    """a6 is known to point into the function's own stack."""
    flags_live: bool = False
    """The next block tests `(cc0)` without setting it."""
    known: Mapping[int, RegisterFacts] = field(default_factory=dict, hash=False)
    """What holds of registers on entry."""
    demanded: Mapping[int, str] = field(default_factory=dict, hash=False)
    """The live registers of which only the low part is read afterwards, with the mode of that part."""
    constants: Mapping[int, RegisterFacts] = field(default_factory=dict, hash=False)
    """The registers that earlier insns left a constant in. Only prices rely on it, as of a shift by one."""

    typed: bool = False
    """For readers and printers: a user typed it, so no function around it says what is live."""
    closing: tuple[Rtx, ...] = ()
    """The registers that the closing `use` forms of a typed block name. They are not among `insns`."""


def source_line(insns: Iterable[ChainInsn], block: Sequence[ChainInsn] = ()) -> tuple[str, int] | None:
    """The file and line of C that the first of the insns with a location came from.

    GCC puts what it merges into a function's result at the closing brace. Given their `block`, such insns
    count last, and as its last statement if the dump marks statements.
    """
    braces = {insn.location for insn in block if _uses_result(insn.pattern)}
    locations = sorted(filter(None, (insn.location for insn in insns)), key=braces.__contains__)
    if locations and locations[0] in braces:
        locations[:0] = [found[1] for insn in block if (found := _STATEMENT.search(insn.text))][-1:]
    found = next(filter(None, map(_LOCATION.fullmatch, locations)), None)
    return (found[1], int(found[2])) if found else None


def _uses_result(x: Rtx | None) -> bool:
    return x is not None and x.code == "use" and x[0].code == "reg" and "i" in x[0].flags


def repertoire_of(code: Rtx | Region | None) -> Repertoire:
    return code.repertoire if isinstance(code, Region) else Repertoire.RTL


def parts(code: Rtx | Region) -> Iterator[Rtx]:
    """Every expression in it, at any depth."""
    for pattern in [code] if isinstance(code, Rtx) else [insn.pattern for insn in code.insns]:
        yield from pattern.walk() if pattern else ()
