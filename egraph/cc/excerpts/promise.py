"""Which functions the effort `fast` takes at all. Their text tells, so the others need no reading.

Programs spend their time where they compute. A function that is full of calls mostly sets up, reports errors
or hands work on, and what time it takes is its callees'. So a function is *promising* if it

    has few calls for its length,
    or calls helpers that multiply or divide as often as all else,
    or is small, and the file calls it from a loop or from several functions,
    or has a large `switch` in a loop, as an interpreter does.

In 20 programs, those were half of the code and had over nine tenths of the gain in cycles. Loops alone
are no guide: most large functions have one, and GCC often expects a hot one to run less than once a call.
"""

import re
from collections import Counter
from collections.abc import Iterator, Set
from math import inf
from typing import NamedTuple

from egraph.cc.comments import HELPER
from egraph.cc.excerpts.cutting import START
from egraph.cc.terms import Terms

_REASON = "it mostly calls others, which promises too little for the effort `fast`"
_FOR_A_CALL, _SMALL = 50, 150
"""In instructions."""
_SEVERAL = 3
_TURNS = 2
"""GCC expects an interpreter's `switch` to run more often in a call."""

_END = "\n\t.size\t"
_INSTRUCTION = re.compile(r"\n\t[a-z]")
_CALL = re.compile(r"\n\t(?:jb?sr|bsr\S*) \(?([\w.$%]+)")
_ADDRESS = re.compile(r"\n\t(?:lea |move\.l #?)\(?([A-Za-z_$][\w.$]*)\S*,(%[ad]\d)")
"""GCC keeps that of a function in a register, if it calls it more than once."""
_SCRATCH = ("%a0", "%a1")
"""A call through a data register goes by way of one of these."""
_HELPER = re.compile(f"_?{HELPER}")
_BLOCK = re.compile(r"\n\| BLOCK \d+, count:(\d+)")
_ENTRY = re.compile(r"\n\| PRED:.*ENTRY \[always\] +count:(\d+)")
_SWITCH = re.compile(r"\n\| SUCC:(?:[^[\n]*\[){8}")
"""A block with eight ways out or more, each as ` 7 [12.5% (guessed)]`."""


class _Outline(NamedTuple):
    length: int
    helpers: int
    calls: int
    """Of other functions than those."""
    callees: Set[str]
    in_loops: Set[str]
    """The callees of its loops."""
    dispatches: bool


def unpromising(assembly: str, terms: Terms) -> dict[str, str]:
    """A reason for each such function. Bytes are saved anywhere, and a user who names some knows best."""
    if terms.settings.effort != "fast" or terms.flags.for_size or terms.settings.only:
        return {}
    outlines = {name: _outline(text) for name, text in _functions(assembly.replace("\r\n", "\n"))}
    callers = Counter(callee for x in outlines.values() for callee in x.callees)
    busy = {callee for x in outlines.values() for callee in x.in_loops}
    busy |= {name for name, x in outlines.items() if callers[name] >= _SEVERAL or name in x.callees}
    return {name: _REASON for name, x in outlines.items() if not _is_promising(x, name in busy)}


def _is_promising(x: _Outline, is_busy: bool) -> bool:
    allowed = max(round(x.length / _FOR_A_CALL), x.helpers)
    return x.calls <= allowed or x.dispatches or (is_busy and x.length <= _SMALL)


def _functions(assembly: str) -> Iterator[tuple[str, str]]:
    done = 0
    while (start := START.search(assembly, done)) and (done := assembly.find(_END, start.start())) > 0:
        yield start[1], assembly[start.end() - 1 : done]


def _outline(text: str) -> _Outline:
    loads = sorted(_ADDRESS.findall(text), key=lambda load: bool(_HELPER.fullmatch(load[0])))
    # Of several that a register holds in turn, a helper wins.
    held = {via: name for name, x in loads for via in (_SCRATCH if x[1] == "d" else [x])}

    def callees(part: str) -> list[str]:
        return [held.get(x, x) for x in _CALL.findall(part)]

    called = callees(text)
    helpers = sum(bool(_HELPER.fullmatch(x)) for x in called)
    entry, (_, *parts) = _ENTRY.search(text), _BLOCK.split(text)
    blocks, once = [*zip(map(int, parts[::2]), parts[1::2], strict=True)], int(entry[1]) if entry else inf
    in_loops = {x for count, part in blocks if count > once for x in callees(part)}
    dispatches = sum(count for count, part in blocks if _SWITCH.search(part)) > _TURNS * once
    length = len(_INSTRUCTION.findall(text))
    return _Outline(length, helpers, len(called) - helpers, {*called}, in_loops, dispatches)
