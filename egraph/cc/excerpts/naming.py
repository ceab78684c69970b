"""Takes from a function's text what an edit elsewhere would change, and puts it back afterwards.

That is its name, its lines, and all that GCC counts through a file: labels, local statics, clones, and in the
hints its temporaries, alias sets and addresses. Each is numbered anew, in the order of first use. So are the
uids of insns, of which GCC spends some on trials in whichever function comes first.
"""

import re
from collections.abc import Iterable
from itertools import count

from egraph.cc.excerpts.cutting import LABEL, FunctionText
from rtl.syntax.insns import HEAD

_NAME = "egraph.function"
_SOURCE = "<source>"
_JOINT = "\n\0"
"""It joins many parts, so that one search goes through all."""
_HINT = re.compile(r"(\n\|\(.*(?:\n\|  .*)*)")
_LOCATION = re.compile(r'\) "(.*?)":(\d+)(?::\d+)?')
_NOISE = (
    (re.compile(r"\.(?<=[\w>]\.)\d+"), ".0"),
    (re.compile(r"\) \[\d+ "), ") [0 "),
    (re.compile(r"_decl (?:0x[\da-f]+|[\da-fA-F]{8,16}\b)"), "_decl 0x0"),
    (re.compile(r"\((label_ref(?:/\w)*(?::SI)?|insn_list:REG_LABEL_\w+) \d+"), r"(\1 0"),
)
_UIDS = re.compile(r"(\n\|\(\S+) (\d+) \d+ \d+")
_UID = re.compile(r"\t\| \d+\t\[|\n\| -> \d+")
_PLACE_OF_ASM = re.compile(r' [^\s()"]+:\d+\)')
_REMARK = re.compile(r'\n(?:\t\.file .*\n)?\t\| .*|\n\| \d+ ".*" 1(?=\n)')
_NEW_REMARK = re.compile(r'\n\t\| #(\d+)(?=\n)|\n\| (\d+) "" 1(?=\n)')
_EDGE = re.compile(r"(\n\| (?:PRED|SUCC):.*)")
_PLACE_OF_EDGE = re.compile(r"(?<= )\S+:\d+:\d+")
_LOC = re.compile(r"(?<=\t\.loc )\d+ \d+")
_FILE = re.compile(r"\t\.file .*\n(?=\t\| )")
_COUNTED = re.compile(r"(?<![\w.$])[A-Za-z_$][\w.$]*\.\d+(?![\w.$])")


class _Numbering(dict[str, str]):
    """New names by the old. `form` gets the old one without its last digits, and a new number."""

    def __init__(self, form: str) -> None:
        self._form = form

    def __missing__(self, old: str) -> str:
        self[old] = self._form.format(old.rstrip("0123456789"), len(self) + 1)
        return self[old]

    def hide(self, found: re.Match[str]) -> str:
        return self[found[0]]

    def show(self, pattern: re.Pattern[str], text: str) -> str:
        olds = {new: old for old, new in self.items()}
        return pattern.sub(lambda found: olds.get(found[0], found[0]), text) if olds else text


class Anonymous:
    """A function's `name` and `text` without those numbers. `chain` has its uids, as a dump lists them."""

    def __init__(self, function: FunctionText, chain: Iterable[int]) -> None:
        self._function, self._uids = function, {str(uid): at for at, uid in enumerate(chain, 1)}
        self._mentions = _Numbering("{1}")
        self._labels, self._counted = _Numbering("{0}{1}"), _Numbering("{0}n{1}")
        self._locs, self._edges = _Numbering("1 {1}"), _Numbering("<edge{1}>")
        self._remarks: list[str] = []
        self._places: dict[tuple[str, int], int] = {}
        self._hints: list[tuple[str, str]] = []
        # What calls itself keeps its name, and so does what may be one of libgcc's helpers.
        keeps_name = not function.is_self_contained or function.name.startswith("__")
        counted = sorted(x for x in function.words if _COUNTED.fullmatch(x))
        self._own = re.compile(_either(counted)) if counted else None
        head, tail = _ends(function.name)
        parts = _HINT.split(function.text[len(head) - 1 : -len(tail)])
        code, hints = self._code(_JOINT.join(parts[::2])), self._hint(_JOINT.join(parts[1::2]))
        if len(parts) > 1:
            self._hints = [*zip(hints.split(_JOINT), parts[1::2], strict=True)]
            parts[1::2] = (new for new, _ in self._hints)
        parts[::2] = code.split(_JOINT)
        self.name = self.symbol(function.name) if keeps_name else _NAME
        head, tail = _ends(self.name)
        self.text = head[:-1] + "".join(parts) + tail

    def symbol(self, name: str) -> str:
        """What the text calls a symbol or a label."""
        return self._labels.get(name) or self._counted.get(name, name)

    def _symbols(self, text: str) -> str:
        text = LABEL.sub(self._labels.hide, text)
        return self._own.sub(self._counted.hide, text) if self._own else text

    def _code(self, text: str) -> str:
        text = _REMARK.sub(self._remark, text)
        text = _EDGE.sub(lambda line: _PLACE_OF_EDGE.sub(self._edges.hide, line[0]), text)
        text = _UID.sub(self._mention, text)
        return self._symbols(_LOC.sub(self._locs.hide, text))

    def _mention(self, found: re.Match[str]) -> str:
        number = found[0].strip("\t\n|-> [")
        return found[0].replace(number, self._mentions[number])

    def _head(self, found: re.Match[str]) -> str:
        """A uid that the dump lacks stays out of its range."""
        return f"{found[1]} {self._uids.get(found[2], len(self._uids) + int(found[2]))} 0 0"

    def _remark(self, found: re.Match[str]) -> str:
        self._remarks.append(found[0])
        number = len(self._remarks) - 1
        return f'\n| {number} "" 1' if found[0][1] == "|" else f"\n\t| #{number}"

    def _hint(self, text: str) -> str:
        text = self._symbols(_LOCATION.sub(self._location, _UIDS.sub(self._head, text)))
        for pattern, plain in _NOISE:
            text = pattern.sub(plain, text)
        return _PLACE_OF_ASM.sub(" source:0)", text) if "(asm_" in text else text

    def _location(self, found: re.Match[str]) -> str:
        number = self._places.setdefault((found[1], int(found[2])), len(self._places) + 1)
        return f') "{_SOURCE}":{number}'

    def restored(self, text: str) -> str:
        """A new version of `text`, with the function's own names and numbers."""
        (head, tail), hints = _ends(self.name), dict(self._hints)
        parts = _HINT.split(text[len(head) - 1 : -len(tail)])
        code = self._locs.show(_LOC, self.with_names(_JOINT.join(parts[::2])))
        olds = {new: old for old, new in self._mentions.items()}
        code = _UID.sub(lambda x: re.sub(r"\d+", lambda number: olds[number[0]], x[0]), code)
        code = self._edges.show(re.compile(r"<edge\d+>"), code)
        parts[::2], parts[1::2] = code.split(_JOINT), (hints.get(x, x) for x in parts[1::2])
        code = _NEW_REMARK.sub(lambda found: self._remarks[int(found[1] or found[2])], "".join(parts))
        head, tail = _ends(self._function.name)
        # Code may have moved to before the line that declares its source file.
        return "".join(_FILE.findall(code)) + head[:-1] + _FILE.sub("", code) + tail

    def with_names(self, text: str) -> str:
        """Any text, such as a line of a report, with the old symbols and labels."""
        text = self._counted.show(re.compile(r"[\w.$]+\.n\d+\b"), self._labels.show(LABEL, text))
        return text.replace(_NAME, self._function.name)

    def line(self, number: int) -> int:
        """The line of the file for one of `text`."""
        text = self._function.text
        for found in _FILE.finditer(text):
            number += text.count("\n", 0, found.start()) < number
        return self._function.line + number - 1

    def source_place(self, file: str, line: int) -> tuple[str, int] | None:
        """The place in the source that a hint of `text` means, if it is one."""
        return [*self._places][line - 1] if file == _SOURCE else None


def renumbered(dump: str) -> str:
    """One function's dump, with the uids that `Anonymous` gives its insns."""
    numbers = count(1)

    def head(found: re.Match[str]) -> str:
        start, end = (at - found.start() for at in found.span(3))
        return (
            f"{found[0][:start]}{next(numbers)}{found[0][end:]}" if (found[3] or "").isdigit() else found[0]
        )

    return HEAD.sub(head, dump)


def _ends(name: str) -> tuple[str, str]:
    return f"\t.type\t{name}, @function\n{name}:\n", f"\t.size\t{name}, .-{name}\n"


def _either(symbols: Iterable[str]) -> str:
    """Each starts with its own letters, which makes the search quick."""
    choices = (rf"{re.escape(x)}(?<![\w.$]{re.escape(x)})" for x in symbols)
    return rf"(?:{'|'.join(choices)})(?![\w.$])"
