"""Takes from a function's text what an edit elsewhere would change, and puts it back afterwards.

That is its name, its lines, and all that GCC counts through a file: labels, local statics, clones, and in the
hints its temporaries, alias sets and addresses. Each is numbered anew, in the order of first use. So are the
uids of insns, of which GCC spends some on trials in whichever function comes first.
"""

import re
from collections.abc import Iterable
from functools import cached_property
from itertools import count

from egraph.cc.comments import RTL
from egraph.cc.excerpts.cutting import LABEL, FunctionText
from rtl.asm.hints import DUMP_ENTRY

_NAME = "egraph.function"
SOURCE = "<source>"
FIRST_PLACE = f') "{SOURCE}":1'
"""What a hint says in the place of the function's first line of source."""
_JOINT = "\n\0"
"""It joins many parts, so that one search goes through all."""

# In the hints. A pattern that starts with plain text is found many times sooner than others.
_HINT = re.compile(f"({RTL})")
_UIDS = re.compile(r"(\n\|\(\S+) (\d+) \d+ \d+")
"""`|(insn 970 17 971`: an insn's own, and its neighbours'."""
_CONTINUATION, _LONGEST_LINE = re.compile(r"\n\| +"), 1 << 15
_LOCATION = re.compile(r'\) "([^"\n]*+(?:"[^"\n]*+)*?":\d+)(?::\d+)?')
"""`) "game.c":53:1`. GCC escapes no quote in the name."""
_PLACE_OF_ASM = re.compile(r' [^\s()"]+:\d+\)')
"""`game.c:53)`, which ends an `asm_input`."""
_POINTERS = (re.compile(r"(0x)(?<!\[0x)[\da-f]{9,}"), re.compile(r"(_decl )(?:0x)?[\da-fA-F]{7,16}(?=[ >])"))
"""Those of GCC's own trees, as in `<var_decl 0x7f3a… x>`. On Windows they have no `0x`, and often 32 bits."""
_COUNTERS = (
    re.compile(r"(\.)(?<=[\w>]\.)\d+"),  # Temporaries, as in `ivtmp.97`.
    re.compile(r"(<[TD])[\da-f]+(?=>)"),  # Types and variables without a name, as in `(*<T395>)`.
    re.compile(r"(\._anon_)\d+"),  # C++'s classes without a name.
    re.compile(r"(\) \[)\d+(?= )"),  # Alias sets, as in `) [17 S4 A16]`.
    re.compile(r"(label_ref[/\w:]* )\d+"),  # And three kinds of references to labels, by their uids.
    re.compile(r"(REG_LABEL_\w+ )\d+"),
    re.compile(r"( -> )\d+"),
)

# In the code.
_MENTION = re.compile(r"(\t\| \d+\t)")
"""The uid after an instruction."""
_REMARK = re.compile(r'\n(?:\t\.file .*\n)?\t\| .*|\n\| \d+ ".*" 1(?=\n)')
"""A place in the source: `| game.c:53:1` under `-g`, with the `.file` that declares it, or an `asm`'s."""
_NEW_REMARK = re.compile(r'\n\t\| #(\d+)(?=\n)|\n\| (\d+) "" 1(?=\n)')
"""What stands for one of those, with its index."""
_FILE = re.compile(r"\t\.file .*\n(?=\t\| )")
_EDGE = re.compile(r"\n\| (?:PRED|SUCC):.*:\d+:\d.*")
"""A block's edges, of which one has a `_PLACE_OF_EDGE`, as `game.c:53:1`."""
_PLACE_OF_EDGE, _NEW_PLACE_OF_EDGE = re.compile(r"(?<= )(\S+:\d+:\d+)"), re.compile(r"(<edge\d+>)")
_LOC = re.compile(r"(\t\.loc \d+ \d+)")
_COUNTED, _NEW_COUNTED = re.compile(r"[A-Za-z_$][\w.$]*\.\d+"), re.compile(r"(?<![\w.$])([\w.$]+\.n\d+)\b")
"""A local static or a clone, as `calls.0` or `f.part.3`, and what stands for one, as `calls.n1`."""


def without_pointers(rtl: str) -> str:
    """They differ from one run of GCC to the next."""
    return _zeroed(_POINTERS, rtl)


def without_pointers_in_hints(assembly: str) -> str:
    return _HINT.sub(lambda hint: without_pointers(hint[0]), assembly)


def _zeroed(patterns: Iterable[re.Pattern[str]], text: str) -> str:
    """With 0 for the number that follows each pattern's group."""
    for pattern in patterns:
        parts = pattern.split(text)
        parts[1::2] = [f"{x}0" for x in parts[1::2]]
        text = "".join(parts)
    return text


class _Numbering(dict[str, str]):
    """New names by the old. `form` gets the old one without its last digits, and a new number.

    A pattern for `hidden` has one group, which is the old name. For `shown` that must be all of it.
    """

    def __init__(self, form: str) -> None:
        self._form = form

    def hidden(self, pattern: re.Pattern[str], text: str) -> str:
        parts = pattern.split(text)
        olds = [x for x in dict.fromkeys(parts[1::2]) if x not in self]
        stems = [x.rstrip("0123456789") for x in olds]
        self.update(zip(olds, map(self._form.format, stems, count(len(self) + 1)), strict=True))
        parts[1::2] = map(self.__getitem__, parts[1::2])
        return "".join(parts)

    def shown(self, pattern: re.Pattern[str], text: str) -> str:
        """Once all is `hidden`."""
        parts = pattern.split(text) if self else [text]
        parts[1::2] = map(self._olds.get, parts[1::2], parts[1::2])
        return "".join(parts)

    @cached_property
    def _olds(self) -> dict[str, str]:
        return {new: old for old, new in self.items()}


class Anonymous:
    """A function's `name` and `text` without those numbers. `chain` has its uids, as a dump lists them."""

    def __init__(self, function: FunctionText, chain: Iterable[int]) -> None:
        self._function, self._uids = function, dict(zip(map(str, chain), count(1)))
        self.own_name = function.name
        self._mentions = _Numbering("\t| {1}\t")
        self._labels, self._counted = _Numbering("{0}{1}"), _Numbering("{0}n{1}")
        self._locs, self._edges = _Numbering("\t.loc 1 {1}"), _Numbering("<edge{1}>")
        self._remarks: list[str] = []
        self._places = _Numbering(f') "{SOURCE}":{{1}}')
        # What calls itself keeps its name, and so does what may be one of libgcc's helpers.
        keeps_name = not function.is_self_contained or function.name.startswith("__")
        counted = sorted(x for x in function.words if _COUNTED.fullmatch(x))
        self._own = re.compile(_either(counted)) if counted else None
        head, tail = _ends(function.name)
        parts = _HINT.split(function.text[len(head) - 1 : -len(tail)])
        code, hints = self._code(_JOINT.join(parts[::2])), self._hints(parts[1::2])
        if len(parts) > 1:
            parts[1::2] = hints.split(_JOINT)
        parts[::2] = code.split(_JOINT)
        self.name = self.symbol(function.name) if keeps_name else _NAME
        head, tail = _ends(self.name)
        self.text = head[:-1] + "".join(parts) + tail

    def symbol(self, name: str) -> str:
        """What the text calls a symbol or a label."""
        return self._labels.get(name) or self._counted.get(name, name)

    def _symbols(self, text: str) -> str:
        text = self._labels.hidden(LABEL, text)
        return self._counted.hidden(self._own, text) if self._own else text

    def _code(self, text: str) -> str:
        text = _REMARK.sub(self._remark, text)
        text = _EDGE.sub(lambda line: self._edges.hidden(_PLACE_OF_EDGE, line[0]), text)
        return self._symbols(self._locs.hidden(_LOC, self._mentions.hidden(_MENTION, text)))

    def _remark(self, found: re.Match[str]) -> str:
        self._remarks.append(found[0])
        number = len(self._remarks) - 1
        return f'\n| {number} "" 1' if found[0][1] == "|" else f"\n\t| #{number}"

    def _hints(self, hints: list[str]) -> str:
        """Each on one line, which is sooner read."""
        parts = _UIDS.split(_JOINT.join(hints))
        uids = self._uids  # One that the dump lacks stays out of its range.
        parts[2::3] = [f" {uids.get(x) or len(uids) + int(x)} 0 0" for x in parts[2::3]]
        text = self._places.hidden(_LOCATION, "".join(parts))
        text = _PLACE_OF_ASM.sub(" source:0)", text) if "(asm_" in text else text
        if max(map(len, hints), default=0) < _LONGEST_LINE:
            text = _CONTINUATION.sub(" ", text)
        return without_pointers(_zeroed(_COUNTERS, self._symbols(text)))

    def restored(self, text: str) -> str:
        """A new version of `text`, with the function's own names and numbers."""
        head, tail = _ends(self.name)
        parts = _HINT.split(text[len(head) - 1 : -len(tail)])
        code = self._locs.shown(_LOC, self.with_names(_JOINT.join(parts[::2])))
        code = self._edges.shown(_NEW_PLACE_OF_EDGE, self._mentions.shown(_MENTION, code))
        parts[::2] = code.split(_JOINT)
        if len(parts) > 1:
            hints = dict(zip(_HINT.findall(self.text), _HINT.findall(self._function.text), strict=True))
            parts[1::2] = (hints.get(x, x) for x in parts[1::2])
        code = _NEW_REMARK.sub(lambda found: self._remarks[int(found[1] or found[2])], "".join(parts))
        head, tail = _ends(self._function.name)
        # Code may have moved to before the line that declares its source file.
        return "".join(_FILE.findall(code)) + head[:-1] + _FILE.sub("", code) + tail

    def with_names(self, text: str) -> str:
        """Any text, such as a line of a report, with the old symbols and labels."""
        text = self._labels.shown(LABEL, text) if ".L" in text else text
        text = self._counted.shown(_NEW_COUNTED, text) if ".n" in text else text
        return text.replace(_NAME, self._function.name)

    def line(self, number: int) -> int:
        """The line of the file for one of `text`."""
        text, before = self._function.text, "\n".join(self.text.split("\n")[: max(number - 1, 0)])
        for new, old in zip(_HINT.findall(before), _HINT.findall(text), strict=False):
            number += old.count("\n") - new.count("\n")
        for found in _FILE.finditer(text):
            number += text.count("\n", 0, found.start()) < number
        return self._function.line + number - 1

    def source_place(self, file: str, line: int) -> tuple[str, int] | None:
        """The place in the source that a hint of `text` means, if it is one."""
        if file != SOURCE:
            return None
        name, _, number = [*self._places][line - 1].rpartition('":')
        return name, int(number)


def renumbered(dump: str) -> str:
    """One function's dump, with the uids that `Anonymous` gives its insns."""
    parts = DUMP_ENTRY.split(dump)
    parts[2::3] = map(str, range(1, len(parts) // 3 + 1))
    return "".join(parts)


def _ends(name: str) -> tuple[str, str]:
    return f"\t.type\t{name}, @function\n{name}:\n", f"\t.size\t{name}, .-{name}\n"


def _either(symbols: Iterable[str]) -> str:
    """Each starts with its own letters, which makes the search quick."""
    choices = (rf"{re.escape(x)}(?<![\w.$]{re.escape(x)})" for x in symbols)
    return rf"({'|'.join(choices)})(?![\w.$])"
