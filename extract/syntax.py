"""Reads a line for the GNU assembler, in Motorola's or MIT's syntax, as far as its price needs."""

import re
from functools import lru_cache
from typing import NamedTuple

from extract.timing import LIST, MEMORY, PAIR

_REGISTER = r"%?(?:[da][0-7]|sp|fp(?!\w))"
_FLOAT_REGISTER = r"%?fp(?:[0-7]|cr|sr|iar)"
_IN_ADDRESS = re.compile(rf"(?<![\w.$@%])({_REGISTER}|%?z?pc)(?![\w$])((?:[.:][wl])?(?:[*:][1248])?)", re.I)
_LABELS = re.compile(r'\s*("[^"]*"|[\w.$]+):')
_OPERAND = re.compile(r'(?:"[^"]*"|\((?:[^()]|\([^()]*\))*\)|\{[^}]*\}|[^,])+')
_SIZED = re.compile(
    r"(move[aqmp]?|mov[amp]|mov3q|mv[sz]|(?:add|sub)[aiqx]?|cmp[aim2]?|(?:and|e?or)i?|clr|negx?|not|tst|extb?"
    r"|[al]s[lr]|rox?[lr]|(?:mul|rem)[su]|div[su]l?|link|chk2?|cas2?|mov)(?:\.?([bwl]))?"
)
_RENAMED = {"mov": "move", "movm": "movem", "mova": "movea", "movp": "movep", "jbra": "jra"}


class Operand(NamedTuple):
    kind: str
    """As in `timing`; `f` is a register of the FPU."""
    text: str
    value: int | None = None
    """An immediate that is a number, or how many registers a list has."""
    mode: str = ""
    """Of memory, its addressing mode on a CPU that has them all."""
    short_mode: str = ""
    """And on one without full extension words, where the linker must fit a symbol in what there is."""


class Instruction(NamedTuple):
    mnemonic: str
    operands: tuple[Operand, ...]


class Statement(NamedTuple):
    labels: tuple[str, ...]
    instruction: Instruction | None
    directive: str = ""


@lru_cache(1 << 16)
def statements(line: str) -> tuple[Statement, ...]:
    """Usually one: a `;` separates them, and `|` starts a comment."""
    if line.lstrip().startswith(("#", "*")):
        return ()
    code = re.sub(
        r'"(?:[^"\\]|\\.)*"|(\|.*|/\*.*?\*/)', lambda m: "" if m[1] else m[0].replace(";", ""), line
    )
    return tuple(map(_statement, code.split(";")))


def _statement(text: str) -> Statement:
    labels = []
    while label := _LABELS.match(text):
        labels.append(label[1])
        text = text[label.end() :]
    word, *rest = text.split(None, 1) or [""]
    if not word[:1].isalpha() or "=" in text:
        return Statement(tuple(labels), None, text.strip())
    texts = _OPERAND.findall("".join("".join(rest).split()))
    mnemonic = _mnemonic(word.lower())
    operands = [_operand(each) for each in texts]
    if mnemonic.startswith("movem"):
        operands = [_as_list(operand) for operand in operands]
    elif re.match(r"(div|rem)[su]l?\.l", mnemonic) and len(operands) == 3:
        operands[1:] = [Operand(PAIR, "")]
    elif re.match(r"div[su]l\.l", mnemonic) and len(operands) == 2:
        operands[1] = Operand(PAIR, operands[1].text)
    return Statement(tuple(labels), Instruction(mnemonic, tuple(operands)))


def _mnemonic(word: str) -> str:
    """With the dot that MIT's syntax lacks, and the word size that the assembler assumes."""
    if word in ("divsl", "divul", "extb", "moveq", "mov3q"):
        return {"divsl": "divs.l", "divul": "divu.l", "moveq": word}.get(word, f"{word}.l")
    if sized := _SIZED.fullmatch(word):
        return f"{_RENAMED.get(sized[1], sized[1])}.{sized[2] or 'w'}"
    return _RENAMED.get(word, word)


def number(text: str) -> int | None:
    """Signed, in 32 bits."""
    if not (found := re.fullmatch(r"\(?([-+]?)(0x[0-9a-f]{1,16}|0[0-7]{0,22}|[1-9]\d{0,19})\)?", text, re.I)):
        return None
    digits = found[2].lower()
    value = int(found[1] + digits, 16 if "x" in digits else 8 if digits[0] == "0" else 10)
    return (value + (1 << 31)) % (1 << 32) - (1 << 31)


def _operand(text: str) -> Operand:
    text = text.partition("{")[0]
    plain = text.lower().replace("%", "")
    if text.startswith(("#", "&")):
        return Operand("i", text, number(text[1:]))
    if re.fullmatch(_REGISTER, plain):
        return Operand("d" if plain[0] == "d" else "a", plain)
    if re.fullmatch(rf"{_FLOAT_REGISTER}([-/]{_FLOAT_REGISTER})*", plain):
        return Operand("f", plain)
    if plain in ("ccr", "sr"):
        return Operand("s", plain)
    if re.fullmatch(r"d[0-7]:d[0-7]", plain):
        return Operand(PAIR, plain)
    if re.fullmatch(rf"{_REGISTER}([-/]{_REGISTER})+", plain):
        return Operand(LIST, plain, sum(map(_span, plain.split("/"))))
    return Operand(MEMORY, text, None, _mode(text, "d32"), _mode(text, "d8"))


def _span(text: str) -> int:
    ends = [name.replace("sp", "a7").replace("fp", "a6") for name in text.split("-")]
    numbers = [int(name[1]) + 8 * (name[0] == "a") for name in ends]
    return abs(numbers[-1] - numbers[0]) + 1


def _as_list(operand: Operand) -> Operand:
    if operand.kind == "i":
        return Operand(LIST, operand.text, ((operand.value or 0) & 0xFFFF).bit_count())
    return Operand(LIST, operand.text, 1) if operand.kind in "da" else operand


def _width(text: str, symbols: str) -> str:
    """Of the displacement among the parts of an address: none, `d8`, `d16` or `d32`."""
    rest = _IN_ADDRESS.sub("", text).replace("@(", "(").strip("@")
    rest = re.sub(r"[(),\[\]]", "", rest)
    if size := re.search(r"[.:]([bwl])$", rest, re.I):
        return {"b": "d8", "w": "d16", "l": "d32"}[size[1].lower()]
    value = number(rest or "0")
    if value is None:
        return symbols
    return "" if not value else "d8" if -128 <= value < 128 else "d16" if -32768 <= value < 32768 else "d32"


def _mode(text: str, symbols: str) -> str:
    """`symbols` is the width of a displacement that the linker fills in."""
    if re.fullmatch(rf"\({_REGISTER}\)\+|{_REGISTER}@\+", text, re.I):
        return "(An)+"
    if re.fullmatch(rf"-\({_REGISTER}\)|{_REGISTER}@-", text, re.I):
        return "-(An)"
    if indirect := re.fullmatch(r"\(\[(.*)\](.*)\)|(.*@\(.*\))(@(?:\(.*\))?)", text):
        inner, outer = (
            _width(indirect[n] or indirect[n + 2] or "", "d32").replace("8", "16") for n in (1, 2)
        )
        return f"([{inner + ',' if inner else ''}B],I{',' + outer if outer else ''})"
    registers = [(name.lower().lstrip("%"), size) for name, size in _IN_ADDRESS.findall(text)]
    if not registers:
        return "abs.l" if _width(text, "d32") == "d32" else "abs.w"
    bases = [name for name, size in registers if name[0] != "d" and not size]
    if "pc" in bases:
        # The assembler knows how far a local label is, and GCC's jump tables are near.
        width = _width(text, "d8" if re.search(r"(?<![\w.])\.?L\w*\d", text) else symbols)
        if len(registers) == 1:
            return "d32(PC,Xn)" if width == "d32" else "d16(PC)"
        return f"{width or 'd8'}(PC,Xn)"
    width = _width(text, symbols)
    if not bases or width == "d32":
        return f"{width.replace('8', '16')}(B)"
    if len(registers) == 1:
        return "d16(An)" if width else "(An)"
    return f"{width or 'd8'}(An,Xn)"
