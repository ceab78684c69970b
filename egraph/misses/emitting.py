"""Writes the best misses as a file for GCC: peepholes, rules or tests, and the reasons for those left out."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from textwrap import indent
from typing import NamedTuple

from egraph.cc.dumps import flags_for_gcc
from egraph.misses.conditions import peephole_for
from egraph.misses.peephole import define_peephole2
from egraph.misses.ranking import Miss, UnfitError, causes
from egraph.misses.report import Row, printable
from egraph.misses.rule import rule_for
from egraph.misses.testcase import testcase_for
from egraph.search.options import Options
from extract.recog.recognizer import Recognizer
from rewrites.synthesis import printer

_TEST_FLAGS = "-fomit-frame-pointer -fno-dse -fdump-rtl-peephole2"
"""In a function of RTL, GCC's dead store elimination crashes on a constant address."""
_WHAT = {"peephole2": "a peephole", "pd": "a rule", "test": "a test"}


class Emitted(NamedTuple):
    """One miss, as text or with the reason why it has none."""

    row: Row
    text: str = ""
    reason: str = ""


def emitted(
    misses: Sequence[Miss], form: str, most: int | None, options: Options, gcc: Recognizer | None = None
) -> list[Emitted]:
    """Goes down the ranking until `most` have a text."""
    context = options.context()
    rows = [Row(rank, miss, "", context.target) for rank, miss in enumerate(misses, 1)]
    writers: dict[str, Callable[[Row], str]] = {
        "peephole2": lambda row: define_peephole2(peephole_for(row.miss, context, gcc), context.target),
        "pd": _Rules().text,
        "test": lambda row: testcase_for(row.miss, row.rank, row.assembly or ([], [])),
    }
    if form != "pd":
        rows.sort(key=lambda row: _in_reach(row.miss).worth(options.goal), reverse=True)
    found: list[Emitted] = []
    for row in rows:
        if sum(bool(each.text) for each in found) == most:
            break
        try:
            found.append(Emitted(row, writers[form](row)))
        except UnfitError as error:
            found.append(Emitted(row, reason=str(error)))
    found.sort(key=lambda each: each.row.rank)
    names = causes([each.row.miss for each in found], options)
    return [x._replace(row=replace(x.row, cause=name)) for x, name in zip(found, names, strict=True)]


def _in_reach(miss: Miss) -> Miss:
    """With only the sites that a peephole would find, if there are any."""
    return replace(miss, sites=[site for site in miss.sites if site.is_adjacent] or miss.sites)


class _Rules:
    """Misses that differ in their registers may have one rule."""

    def __init__(self) -> None:
        self.ranks: dict[str, int] = {}
        self.names: Counter[str] = Counter()

    def text(self, row: Row) -> str:
        rule = rule_for(row.miss)
        simplify, stem = printer.simplify_of(rule), printer.name_of(rule)
        if (first := self.ranks.setdefault(simplify, row.rank)) != row.rank:
            raise UnfitError(f"its rule is that of miss {first}")
        self.names[stem] += 1
        name = stem + f"-{self.names[stem]}" * (self.names[stem] > 1)
        return f"/* {name}: {printer.identity_of(rule)}. */\n{simplify}\n"


def as_file(found: Sequence[Emitted], form: str, options: Options) -> str:
    def comment(lines: Sequence[str]) -> str:
        text = "\n".join(lines)
        return indent(text, ";; ") + "\n" if form == "peephole2" else f"/* {indent(text, '   ')[3:]} */\n"

    parts = [*_heading(form, options)]
    parts += [comment([x.row.title, *x.row.lines()]) + x.text for x in found if x.text]
    left = [line for x in found if x.reason for line in (x.row.title, f"   {_safe(x.reason)}")]
    parts += [comment([f"These cannot be {_WHAT[form]}:", *left])] if left else []
    return "\n".join(parts or [comment(["Nothing was missed."])])


def _heading(form: str, options: Options) -> Iterator[str]:
    if form == "test":
        flags = " ".join([*flags_for_gcc(options.context().target), _TEST_FLAGS])
        yield f'/* {{ dg-do compile }} */\n/* {{ dg-options "{flags}" }} */\n'


def _safe(reason: str) -> str:
    return printable(" ".join(reason.split()))
