"""From a mnemonic as it is spelled, and its operands, to the instruction that the assembler makes."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from rtl import registers
from rtl.asm.syntax.expressions import AsmSyntaxError, UnknownError, Value, as_rtx, is_address, plus
from rtl.asm.syntax.operands import read_operands
from rtl.expr import Rtx, const_int
from rtl.instruction import (
    BitField,
    Immediate,
    Instruction,
    Memory,
    Operand,
    Pair,
    Register,
    RegisterList,
    Special,
)
from rtl.statement import HERE, Dialect

CONDITIONS = ("hi", "ls", "cc", "cs", "ne", "eq", "vc", "vs", "pl", "mi", "ge", "lt", "gt", "le")
BRANCHES = frozenset(f"b{name}" for name in (*CONDITIONS, "ra", "sr"))
QUICK = ("moveq", "addq", "subq")
"""Their constant is part of the opcode."""
IMMEDIATE_BYTES = {"b": 2, "w": 2, "l": 4, "s": 4, "d": 8, "x": 12, "p": 12}

_FLOAT_CONDITIONS = (
    "f eq ogt oge olt ole ogl or un ueq ugt uge ult ule ne t sf seq gt ge lt le gl gle ngle ngl"
)
_FLOAT_CONDITIONS += " nle nlt nge ngt sne st"
_FLOAT_UNARY = (
    "abs acos asin atan atanh cos cosh etox etoxm1 getexp getman int intrz log10 log2 logn lognp1 neg"
)
_FLOAT_UNARY += " sin sinh sqrt tan tanh tentox twotox sabs dabs sneg dneg ssqrt dsqrt"
_FLOAT_BINARY = "add sub mul div cmp mod rem scale sgldiv sglmul move sadd dadd ssub dsub smul dmul sdiv ddiv"
_FLOAT_BINARY += " smove dmove"


def _each(prefix: str, names: str) -> str:
    return " ".join(prefix + name for name in names.split())


_ALL = " ".join((*CONDITIONS, "t", "f"))
_TABLE = (
    # Mnemonics; sizes, with the default or a space first; how many operands.
    # After a `-`, a size is allowed but says nothing.
    ("move add sub cmp and or eor addq subq addx subx cmpm cmp2 chk2 moves", "wbl", "2"),
    ("clr neg negx not tst", "wbl", "1"),
    ("asl asr lsl lsr rol ror roxl roxr", "wbl", "12"),
    ("movem movep chk link", "wl", "2"),
    ("muls mulu divs divu", "wl", "2"),
    ("divsl divul rems remu", "l", "2"),
    ("ext", "wl", "1"),
    ("extb", "l", "1"),
    ("mov3q", "l", "2"),
    ("mvs mvz", "wb", "2"),
    ("cas", "wbl", "3"),
    ("cas2", "wl", "3"),
    ("moveq lea exg movec", "-l", "2"),
    ("btst bset bclr bchg", "-bwl", "2"),
    ("abcd sbcd", "-b", "2"),
    ("pea jmp jsr unlk swap ff1 byterev bitrev sats", "-wl", "1"),
    ("nbcd tas " + _each("s", _ALL) + " " + _each("fs", _FLOAT_CONDITIONS), "-b", "1"),
    (_each("db", _ALL) + " " + _each("fdb", _FLOAT_CONDITIONS), "-w", "2"),
    ("trap rtd stop bkpt lpstop bftst bfset bfclr bfchg fsave frestore", "-w", "1"),
    ("bfextu bfexts bfffo bfins", "-", "2"),
    ("pack unpk", "-", "3"),
    ("move16 cinvl cinvp cpushl cpushp", "-", "2"),
    ("tbls tblu tblsn tblun", "wbl", "2"),
    ("wddata", "wbl", "1"),
    ("strldsr intouch wdebug plpar plpaw cinva cpusha", "-wl", "1"),
    ("nop rts rte rtr reset trapv illegal halt pulse bgnd fnop pflusha pflushan", "-", "0"),
    (" ".join(sorted(BRANCHES)), " sbwl", "1"),
    (_each("fb", _FLOAT_CONDITIONS), " wl", "1"),
    (_each("trap", _ALL) + " tpf " + _each("ftrap", _FLOAT_CONDITIONS), " wl", "01"),
    (_each("f", _FLOAT_UNARY), "xbwlsdp", "12"),
    (_each("f", _FLOAT_BINARY), "xbwlsdp", "2"),
    ("fsincos", "xbwlsdp", "2"),
    ("ftst", "xbwlsdp", "1"),
    ("fmovecr", "x", "2"),
    ("fmovem", " xld", "2"),
)
_SHAPES = {name: (sizes, counts) for names, sizes, counts in _TABLE for name in names.split()}
MNEMONICS = tuple(_SHAPES)
_SPELLINGS = {
    **{f"{name}i": name for name in ("add", "sub", "cmp", "and", "or", "eor")},
    **{f"{name}a": name for name in ("add", "sub", "cmp", "move")},
    **{"mov": "move", "mova": "move", "movm": "movem", "movq": "moveq", "movp": "movep", "movc": "movec"},
    **{"movs": "moves", "dbra": "dbf", "tdivs": "divsl", "tdivu": "divul", "extw": "ext"},
    **{"fbra": "fbt", "fmov": "fmove", "fmovm": "fmovem", "ftest": "ftst"},
    **{f"{kind}hs": f"{kind}cc" for kind in ("b", "db", "s", "trap")},
    **{f"{kind}lo": f"{kind}cs" for kind in ("b", "db", "s", "trap")},
}
_GNU_WORDS = {"extbw": ("ext", "w"), "extwl": ("ext", "l"), "extw": ("ext", "w")}
_GNU_WORDS |= {"divsl": ("divs", "l"), "divul": ("divu", "l")}
_JUMP = re.compile(r"(f?)jb?(\w+)")
_UNMODELLED = re.compile(
    r"(?:p(?:move|load|flush|test|valid|save|restore|b|db|s|trap)|cp[01]|m[as]{1,2}c)\w{0,6}"
    r"|(?:callm|rtm|stldsr|movclr|sleep|trapx|line_?[af])[bwl]?"
)
_WITH_CONTROL_REGISTERS = ("movec", "cinv", "cpush")
_TWO_WORDS = re.compile(r"movem|bf|cmp2|chk2|tbl|f(?!b|restore)|(?:mul|div|rem)[su]l?(?=\.l)")


class SpelledMnemonic(NamedTuple):
    """A mnemonic as it was written, with what its spelling says."""

    mnemonic: str
    size: str
    """As written."""
    exact: bool = False
    """The spelling rules out a quick form, as `addi` does."""
    relaxed: bool = False
    """GNU's `jra`, `jbsr` or `jeq`."""


@lru_cache(1 << 12)
def spelling_of(word: str, syntax: str = "gnu") -> SpelledMnemonic | None:
    """The mnemonic that a lower-case word spells, or None. Its size is not checked here."""
    undotted = word.replace(".", "", word.endswith((".w", ".l")) and word[:3] == "ext")
    if syntax == "gnu" and undotted in _GNU_WORDS:
        return SpelledMnemonic(*_GNU_WORDS[word.replace(".", "")])
    name, dot, size = word.partition(".")
    if not dot and name not in _SHAPES and name not in _SPELLINGS:
        if (jump := _JUMP.fullmatch(word)) and (branch := _named(f"{jump[1]}b{jump[2]}")) in _SHAPES:
            return SpelledMnemonic(branch, "", relaxed=True) if jump[1] or branch in BRANCHES else None
        name, size = word[:-1], word[-1:]
        if size not in _SHAPES.get(_named(name), ("",))[0]:
            return None
    if _named(name) not in _SHAPES:
        return None
    is_exact = name in _SPELLINGS and name[-1] in "ia"
    return SpelledMnemonic(_named(name), size if size or not dot else ".", is_exact)


def _named(name: str) -> str:
    return _SPELLINGS.get(name, name)


def is_unmodelled(word: str) -> bool:
    """Whether it is an instruction of an MMU, a MAC unit or a coprocessor."""
    return bool(_UNMODELLED.fullmatch(word.partition(".")[0]))


def takes_operands(spelling: SpelledMnemonic) -> bool:
    counts = _SHAPES[spelling.mnemonic][1]
    return counts != "0" and (counts != "01" or bool(spelling.size))


def build(
    spelling: SpelledMnemonic,
    text: str,
    dialect: Dialect,
    meaning: Callable[[str], Value],
    quick: bool = True,
) -> Instruction:
    """The instruction with the operands `text`. Without `quick`, GNU as does not yet know the first."""
    mnemonic, size = spelling[:2]
    sizes, counts = _SHAPES[mnemonic]
    if size and (len(size) > 1 or size not in sizes.strip("- ")):
        known = " ".join(f".{letter}" for letter in sorted(sizes.strip("- ")))
        raise AsmSyntaxError(f"{mnemonic} has no size .{size.strip('.')}", known and f"it has {known}")
    bare = dialect.bare_registers and mnemonic.startswith(_WITH_CONTROL_REGISTERS)
    operands = read_operands(text, dialect, meaning, bool(bare))
    operands = _regrouped(mnemonic, operands)
    if str(len(operands)) not in counts:
        wanted = f"{' or '.join(counts)} operand{'s' * (counts != '1')}"
        raise AsmSyntaxError(f"{mnemonic} takes {wanted}, not {len(operands)}")
    size = "" if sizes[0] == "-" else size or _default_size(mnemonic, operands, sizes[0].strip())
    if mnemonic in BRANCHES or mnemonic.startswith("fb"):
        return _branch(spelling, operands[0], dialect)
    mnemonic, operands = _regular(mnemonic, size, operands, dialect.syntax == "gnu")
    if mnemonic == "movep" and dialect.syntax != "gnu":
        operands = [_with_displacement(each) for each in operands]
    elif mnemonic != "movep" and dialect.syntax == "gnu":
        operands = [_without_zero(each) for each in operands]
    # A cmp of two stepped addresses can only be cmpm.
    if (dialect.syntax == "gnu" or mnemonic == "cmp") and not spelling.exact:
        mnemonic, size = quick_form(mnemonic, size, operands, quick)
    return _from_the_pc(Instruction(mnemonic, size, tuple(operands)))


def _default_size(mnemonic: str, operands: Sequence[Operand], usual: str) -> str:
    names = [each.name for each in operands if isinstance(each, Special)]
    if names and mnemonic in ("and", "or", "eor"):
        return "b" if names == ["ccr"] else "w"
    if names and names[0] not in ("ccr", "sr"):
        return "l"
    if mnemonic == "link" and not -0x8000 <= _number(operands[1], 0) < 0x8000:
        return "l"
    if mnemonic.startswith("tbl"):
        return usual
    has_pair = any(isinstance(each, Pair) for each in operands)
    return "l" if usual == "w" and has_pair and mnemonic != "cas2" else usual


def _number(operand: Operand, otherwise: int) -> int:
    known = isinstance(operand, Immediate) and operand.value.code == "const_int"
    return operand.value.number if known and isinstance(operand, Immediate) else otherwise


def _branch(spelling: SpelledMnemonic, to: Operand, dialect: Dialect) -> Instruction:
    mnemonic, size = spelling.mnemonic, spelling.size.replace("b", "s")
    if isinstance(to, Memory) and to == Memory(displacement=to.displacement):
        is_word = dialect.syntax == "gnu" and not spelling.relaxed
        return Instruction(mnemonic, size or "w" * is_word, (to,))
    if isinstance(to, Memory) and to == Memory(displacement=to.displacement, size=to.size):
        raise UnknownError("a branch whose label has a size")
    if isinstance(to, Memory) and spelling.relaxed and mnemonic in ("bra", "bsr"):
        return _from_the_pc(Instruction("jmp" if mnemonic == "bra" else "jsr", "", (to,)))
    raise AsmSyntaxError("a branch goes to a label")


def _regrouped(mnemonic: str, operands: list[Operand]) -> list[Operand]:
    """MIT's syntax has commas between the parts of a pair or a bit field."""
    match mnemonic, operands:
        case "cas2", [Register(a), Register(b), Register(c), Register(d), first, second]:
            return [Pair(a, b), Pair(c, d), Pair(_pointer(first), _pointer(second))]
        case "cas2", [Pair(), Pair(), first, second]:
            return [*operands[:2], Pair(_pointer(first), _pointer(second))]
        case _, [source, Register(high), Register(low)] if mnemonic.startswith(
            ("mul", "div", "rem", "fsincos", "tbl")
        ):
            return [source, Pair(high, low)]
    start = int(mnemonic == "bfins")
    match operands[start : start + 3] if mnemonic.startswith("bf") else []:
        case [
            Register() | Memory() as base,
            Register() | Immediate() as offset,
            Register() | Immediate() as width,
        ]:
            return [*operands[:start], BitField(base, offset, width), *operands[start + 3 :]]
    return operands


def _regular(mnemonic: str, size: str, operands: list[Operand], is_gnu: bool) -> tuple[str, list[Operand]]:
    """One form for operands that can be written in several."""
    match mnemonic, operands:
        case "movem" | "fmovem", [Memory() as place, listed]:
            return mnemonic, [place, _as_list(mnemonic, size, listed, place)]
        case "movem" | "fmovem", [listed, Memory() as place]:
            return mnemonic, [_as_list(mnemonic, size, listed, place), place]
        case "divsl" | "divul", [_, Register()]:
            return mnemonic[:-1], operands
        case _, [Register() as only] if _SHAPES[mnemonic][1] == "12" and mnemonic[0] == "f":
            return mnemonic, [only, only]
        case _, [Register() as only] if _SHAPES[mnemonic][1] == "12" and not is_gnu:
            return mnemonic, [Immediate(const_int(1)), only]
        case _, [count, Memory()] if _SHAPES[mnemonic][1] == "12" and not is_gnu and _number(count, 0) == 1:
            return mnemonic, operands[1:]
    if mnemonic.startswith("bf") != any(isinstance(each, BitField) for each in operands):
        raise AsmSyntaxError("only the bit-field instructions take {offset:width}, and all of them do")
    return mnemonic, operands


def _with_displacement(operand: Operand) -> Operand:
    plain = isinstance(operand, Memory) and operand == Memory(operand.base)
    return replace(operand, displacement=const_int(0)) if plain and isinstance(operand, Memory) else operand


def _without_zero(operand: Operand) -> Operand:
    """GNU as drops a displacement of 0 that has no size."""
    match operand:
        case BitField(Memory() as inner) if isinstance(place := _without_zero(inner), Memory):
            return replace(operand, base=place)
        case Memory(base, Rtx("const_int", _, (0,)), index, pc_relative=False, size=""):
            return replace(operand, displacement=None) if base or index or operand.indirect else operand
    return operand


def _pointer(operand: Operand) -> int:
    match operand:
        case Register(number) | Memory(int(number), None, None, ""):
            return number
        case Memory(None, None, index) if index:
            return index.register
    raise AsmSyntaxError("cas2 takes its addresses from registers")


def _as_list(mnemonic: str, size: str, operand: Operand, place: Memory) -> Operand:
    is_float = mnemonic == "fmovem"
    match operand:
        case Register(number) if not is_float or number in registers.FLOAT:
            return RegisterList((number,))
        case Immediate(Rtx("const_int", _, (int(mask),))) if size != "l" or not is_float:
            order = [*(registers.FLOAT[::-1] if is_float else range(16))]
            order = order[::-1] if place.step == "pre_dec" else order
            return RegisterList(tuple(sorted(number for bit, number in enumerate(order) if mask >> bit & 1)))
        case Immediate() | Memory() if size != "l" or not is_float:
            raise UnknownError("the list of registers is not known")
    return operand


def quick_form(mnemonic: str, size: str, operands: Sequence[Operand], known: bool = True) -> tuple[str, str]:
    """The shorter instruction that GNU as takes unasked."""
    match mnemonic, operands:
        case "cmp", [Memory(step="post_inc"), Memory(step="post_inc")]:
            return "cmpm", size
        case "add" | "sub", [first, _] if known and 1 <= _number(first, 0) <= 8:
            return f"{mnemonic}q", size
        case "move", [first, Register(number)] if known and size == "l" and number in registers.DATA:
            return ("moveq", "") if -128 <= _number(first, 128) < 128 else (mnemonic, size)
    return mnemonic, size


def is_distance(operand: Operand) -> bool:
    """Whether it is relative to the PC, and gives how far, not where."""
    place = operand.base if isinstance(operand, BitField) else operand
    if not (isinstance(place, Memory) and place.pc_relative):
        return False
    return place.displacement is None or not is_address(place.displacement)


def extension_offset(instruction: Instruction) -> int:
    """Where in it a PC-relative operand has its extension word, from which the distance counts."""
    offset = 2 + 2 * bool(_TWO_WORDS.match(f"{instruction.mnemonic}.{instruction.size}"))
    has_immediate = isinstance(instruction.operands[0], Immediate)
    return offset + has_immediate * IMMEDIATE_BYTES.get(instruction.size, 2)


def _from_the_pc(instruction: Instruction) -> Instruction:
    """Turn each distance into an address."""
    if not any(map(is_distance, operands := instruction.operands)):
        return instruction
    offset = extension_offset(instruction)

    def moved(operand: Operand) -> Operand:
        if isinstance(operand, BitField) and isinstance(base := moved(operand.base), Memory):
            return replace(operand, base=base)
        if not (isinstance(operand, Memory) and is_distance(operand)):
            return operand
        distance = operand.displacement or const_int(0)
        if HERE in distance.walk():
            raise UnknownError("a distance from the PC that is computed from `.`")
        if distance.code == "const_int":
            return replace(operand, displacement=as_rtx(plus(HERE, offset + distance.number)))
        return replace(operand, displacement=Rtx("plus", "SI", (as_rtx(plus(HERE, offset)), distance)))

    return replace(instruction, operands=tuple(map(moved, operands)))
