"""Misses as rows of text and of JSON."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

from egraph.missed.gains import named, patterns_of
from egraph.missed.ranking import Miss, causes
from egraph.missed.sites import Site
from egraph.missed.template import HOLE, Hole, Template
from egraph.search.options import Options
from extract.emit.assembly import NoAssemblyError, assemble
from extract.target.cost import Goal
from extract.target.target import Target
from extract.tiling.pricing import as_written
from rtl import registers
from rtl.expr import Rtx, reg
from rtl.flow.patterns import substituted
from rtl.insn.dataflow import summary
from rtl.program import Region, parts
from rtl.region.pieces import cut
from rtl.syntax.printer import show

_LETTERS = "xyzwvuts"
_SITES, _LINES = 3, 12  # That a row shows.
_NUMBER = re.compile(r"(?<![\w.*-])(?<!\.L)-?\d+\b|(?<=\w)[+-]\d+\b")


def counted(number: float, noun: str) -> str:
    """Such as `1,204 cycles`."""
    text = f"{number:,.0f}" if abs(number) >= 10 else f"{round(number, 2):g}"
    return f"{text} {noun}" + "s" * (text != "1")


@dataclass(frozen=True)
class RankedMiss:
    """A miss, with its place in the ranking and its cause."""

    rank: int
    miss: Miss
    cause: str
    target: Target
    text: str = ""
    """As a peephole, a rule or a test, if one was asked for."""
    reason: str = ""
    """Why it cannot be that."""

    @property
    def cycles(self) -> float:
        return self.miss.cycles

    @property
    def bytes(self) -> int:
        return self.miss.bytes

    @property
    def sites(self) -> Sequence[Site]:
        return self.miss.sites

    def __str__(self) -> str:
        return "\n    ".join([self.title, *self.lines()])

    @property
    def title(self) -> str:
        """On one line, and safe in a comment of any kind."""
        miss, speed = self.miss, self.target.goal is Goal.SPEED
        total = counted(miss.cycles, "cycle") if speed else counted(miss.bytes, "byte")
        return printable(f"{self.rank}. {total} at {counted(len(miss.sites), 'site')}: {self.cause}")

    @cached_property
    def assembly(self) -> list[list[str]]:
        """Of the example's old and new code. Empty if either has none."""
        old = self.miss.code[0]
        own = {x.number: x for x in parts(old) if x.code == "reg" and x.number not in registers.HARD}
        inputs = [(own[n], "da"[n in old.pointers]) for n in sorted(summary(old.insns).reads & own.keys())]
        with suppress(NoAssemblyError):
            covers = ([x for y in cut(side) for x in as_written(y, self.target)] for side in self.miss.code)
            return [[*assemble(each, inputs).lines] for each in covers]
        return []

    @property
    def places(self) -> str:
        """The sites that gain most."""
        places = Counter(printable(_place(site)) for site in self.miss.sites)
        shown = [place + f" ({n} sites)" * (n > 1) for place, n in [*places.items()][:_SITES]]
        more = sum([*places.values()][_SITES:])
        return ", ".join(shown) + f", and {more:,} more" * bool(more)

    def lines(self) -> Iterator[str]:
        """Its code, its conditions and its sites."""
        template = self.miss.template
        holes = template.holes if template else ()
        if self.assembly and (not template or template.hard):
            # A constant that takes two instructions, such as 128, does not show in them, so it gets no name.
            spelled = " ".join(self._abstract(x, holes) for x in self.assembly[0])
            holes = tuple(x for x in holes if all(re.search(rf"\bc{n + 1}\b", spelled) for n, _ in x.slopes))
            old, new = (_brief([self._abstract(x, holes) for x in side]) for side in self.assembly)
            width = max(map(len, old))
            for at, (a, b) in enumerate(zip_longest(old, new or ["nothing"], fillvalue="")):
                yield f"{a:{width}}  {'  ' if at else '->'}  {b}".rstrip()
        else:
            for sign, side in zip("-+", self.patterns, strict=True):
                yield from (f"{sign} {printable(line)}" for line in _brief(side))
        yield printable("; ".join([self._saving(holes), *self.conditions]))
        yield f"at {self.places}{self._runs()}"

    @property
    def patterns(self) -> list[list[str]]:
        """The old and the new RTL, with formulas for constants."""
        if not (template := self.miss.template):
            return [[*map(show, patterns_of(side))] for side in self.miss.code]

        def abstract(x: Rtx) -> Rtx | None:
            return (
                Rtx("const_int", ops=(template.holes[x.number].constant_text(),)) if x.code == HOLE else None
            )

        return [[show(substituted(x, abstract)) for x in side] for side in (template.before, template.after)]

    @property
    def conditions(self) -> list[str]:
        if not (template := self.miss.template) or not template.hard:
            return []
        needs = (sorted(template.dead), "dead afterwards"), (template.scratches, "free")
        found = [f"needs {' and '.join(map(_name, own))} {state}" for own, state in needs if own]
        return found + ["other insns stand between"] * (not any(x.is_adjacent for x in self.miss.sites))

    def _runs(self) -> str:
        """What weights the cycles of the title, unless each site runs once."""
        often = [site.frequency for site in self.miss.sites]
        if self.target.goal is not Goal.SPEED or all(x == 1 for x in often):
            return ""
        if not any(often):
            return "; not expected to run"
        return f"; runs {counted(sum(often), 'time')}" + " in all" * (len(often) > 1)

    def _saving(self, holes: Sequence[Hole]) -> str:
        site = self.miss.example.site
        text = f"saves {counted(site.saved.cycles, 'cycle')}"
        if site.saved.bytes:
            text += f" {'and' if site.saved.bytes > 0 else 'for'} {counted(abs(site.saved.bytes), 'byte')}"
        text += " more" * (site.saved.bytes < 0) + " a call" * (not self.miss.template)
        shown = sorted({n for hole in holes for n, _ in hole.slopes})
        values = ", ".join(f"c{n + 1} = {site.values[n]}" for n in shown)
        return text + f" with {values}" * bool(values)

    def _abstract(self, line: str, holes: Sequence[Hole]) -> str:
        line = line.replace("symbol__", "symbol")
        if not (template := self.miss.template):
            return printable(line)
        fixed = {abs(x.number) for x in template.parts() if x.code == "const_int"}
        by_value: dict[int, set[str]] = {}
        for hole in (*holes, *(x.negated() for x in holes if not x.is_mask)):
            value = hole.constant(hole.value(self.miss.example.site.values))
            by_value.setdefault(value, set()).add(hole.constant_text())

        def formula(found: re.Match[str]) -> str:
            value, joins = int(found[0]), found.string[found.start() - 1].isalnum()
            texts = by_value.get(value, set())
            return (
                "+" * joins + min(texts).replace(" ", "")
                if len(texts) == 1 and abs(value) not in fixed
                else found[0]
            )

        line = _NUMBER.sub(formula, line)
        return re.sub(r"%([ad]\d)", lambda x: _name(registers.NAMES.index(x[1])), line)

    def to_json(self) -> dict[str, Any]:
        miss, template = self.miss, self.miss.template
        before, after = (_readable(side, miss.code[0]) for side in miss.code)
        return {
            **{"rank": self.rank, "before": before, "after": after},
            **{"cycles": _rounded(miss.cycles), "bytes": miss.bytes},
            **{"cause": self.cause, "rules": [*miss.example.gain.rules]},
            "asm": dict(zip(("before", "after"), self.assembly, strict=False)) or None,
            "pattern": template and self._pattern(template),
            "sites": [
                site.to_json()
                | {"frequency": _rounded(site.frequency), "saved": site.saved._asdict()}
                | {"constants": [*site.values], "adjacent": site.is_adjacent}
                for site in miss.sites
            ],
        } | ({"text": self.text or None, "reason": self.reason or None} if self.text or self.reason else {})

    def _pattern(self, template: Template) -> dict[str, Any]:
        before, after = ("\n".join(side) for side in self.patterns)
        return {"before": before, "after": after, "dead": sorted(template.dead), "free": template.scratches}


def with_causes(rows: Sequence[RankedMiss], options: Options) -> list[RankedMiss]:
    names = causes([row.miss for row in rows], options)
    return [replace(row, cause=name) for row, name in zip(rows, names, strict=True)]


def rows_of(misses: Sequence[Miss], options: Options) -> list[RankedMiss]:
    """Without their causes, which take long to find."""
    return [RankedMiss(rank, miss, "", options.context().target) for rank, miss in enumerate(misses, 1)]


def _rounded(number: float) -> float:
    return int(near) if (near := round(number, 3)) == int(near) else near


def _readable(code: Region, old: Region) -> str:
    """As a typed block, which `optimize` and `verify` read."""
    own = {x.number: x for x in parts(old) if x.code == "reg"}
    live = [
        reg("SI", n) if n in registers.GENERAL else own[n]
        for n in named(patterns_of(old))
        if n in old.live_out and n in own
    ]
    uses = (Rtx("use", ops=(x,)) for x in live or [reg("SI", registers.STACK_POINTER)])
    return "\n".join(map(show, (*patterns_of(code), *uses)))


def _name(number: int) -> str:
    """Such as Dx, for any data register."""
    return (
        registers.NAMES[number][0].upper() + _LETTERS[number % 8] if number < 15 else registers.NAMES[number]
    )


def _place(site: Site) -> str:
    return replace(site, file=site.file and os.path.basename(site.file)).title


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in text).replace("*/", "* /").replace("/*", "/ *")


def _brief(lines: Sequence[str]) -> list[str]:
    return [*lines] if len(lines) <= _LINES else [*lines[: _LINES - 1], f"... {len(lines) - _LINES + 1} more"]
