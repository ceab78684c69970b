"""Writes the best misses as a file for GCC: peepholes, rules or tests, and the reasons for those left out."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from textwrap import indent

from egraph.cc.dumps import flags_for_gcc
from egraph.missed.conditions import peephole_for
from egraph.missed.peephole import define_peephole2
from egraph.missed.ranking import Miss, UnfitError
from egraph.missed.report import RankedMiss, printable, rows_of, with_causes
from egraph.missed.rule import rule_for
from egraph.missed.testcase import testcase_for
from egraph.search.options import Options
from extract.recog.recognizer import Recognizer
from rewrites.synthesis import printer

_TEST_FLAGS = "-fomit-frame-pointer -fno-dse -fdump-rtl-peephole2"
"""In a function of RTL, GCC's dead store elimination crashes on a constant address."""
_WHAT = {"peephole2": "a peephole", "pd": "a rule", "test": "a test"}


def emitted(
    misses: Sequence[Miss], form: str, most: int | None, options: Options, gcc: Recognizer | None = None
) -> list[RankedMiss]:
    """Goes down the ranking until `most` have a text."""
    context, rows = options.context(), rows_of(misses, options)
    writers: dict[str, Callable[[RankedMiss], str]] = {
        "peephole2": lambda row: define_peephole2(peephole_for(row.miss, context, gcc), context.target),
        "pd": _Rules().text,
        "test": lambda row: testcase_for(row.miss, row.rank, row.assembly or ([], [])),
    }
    if form != "pd":
        rows.sort(key=lambda row: _in_reach(row.miss).worth(options.goal), reverse=True)
    found: list[RankedMiss] = []
    for row in rows:
        if sum(bool(each.text) for each in found) == most:
            break
        try:
            found.append(replace(row, text=writers[form](row)))
        except UnfitError as error:
            found.append(replace(row, reason=str(error)))
    return with_causes(sorted(found, key=lambda row: row.rank), options)


def _in_reach(miss: Miss) -> Miss:
    """With only the sites that a peephole would find, if there are any."""
    return replace(miss, sites=[site for site in miss.sites if site.is_adjacent] or miss.sites)


class _Rules:
    """Misses that differ in their registers may have one rule."""

    def __init__(self) -> None:
        self.ranks: dict[str, int] = {}
        self.names: Counter[str] = Counter()

    def text(self, row: RankedMiss) -> str:
        rule = rule_for(row.miss)
        simplify, stem = printer.simplify_of(rule), printer.name_of(rule)
        if (first := self.ranks.setdefault(simplify, row.rank)) != row.rank:
            raise UnfitError(f"its rule is that of miss {first}")
        self.names[stem] += 1
        name = stem + f"-{self.names[stem]}" * (self.names[stem] > 1)
        return f"/* {name}: {printer.identity_of(rule)}. */\n{simplify}\n"


def as_file(found: Sequence[RankedMiss], form: str, options: Options) -> str:
    def comment(lines: Sequence[str]) -> str:
        text = "\n".join(lines)
        return indent(text, ";; ") + "\n" if form == "peephole2" else f"/* {indent(text, '   ')[3:]} */\n"

    parts = [*_heading(form, options)]
    parts += [comment([x.title, *x.lines()]) + x.text for x in found if x.text]
    left = [line for x in found if x.reason for line in (x.title, f"   {_safe(x.reason)}")]
    parts += [comment([f"These cannot be {_WHAT[form]}:", *left])] if left else []
    return "\n".join(parts or [comment(["Nothing was missed."])])


def _heading(form: str, options: Options) -> Iterator[str]:
    if form == "test":
        flags = " ".join([*flags_for_gcc(options.context().target), _TEST_FLAGS])
        yield f'/* {{ dg-do compile }} */\n/* {{ dg-options "{flags}" }} */\n'


def _safe(reason: str) -> str:
    return printable(" ".join(reason.split()))
