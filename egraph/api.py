"""The functions that `egraph` exports."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, TypeGuard

from egraph.cc.dumps import Compilation, load_rtl, split_flags
from egraph.jobs.canonical import CanonResult, canon_unit
from egraph.jobs.optimizer import JobRecord, optimize_units
from egraph.jobs.user_rules import proved_sources
from egraph.results import JobResult
from egraph.saturation.engine import Limits
from egraph.search.options import Options
from egraph.search.units import Unit
from extract.target.cost import Goal
from extract.target.target import target_for
from rtl.expr import deep_recursion
from rtl.host.files import decode, load
from rtl.md.files import load_md
from rtl.source import InputError, Source
from rtl.text.files import read

if TYPE_CHECKING:
    from egraph.inspection.comparison import Comparison
    from egraph.inspection.inspection import Inspection
    from egraph.missed.report import RankedMiss

Path = str | os.PathLike[str]

_RULE_TEXT = re.compile(r"\A\s*\(|\(\s*simplify\b|\n")


class Result(JobResult):
    """The outcome for one expression or block."""

    _record: JobRecord | None = None
    """No field, so that results compare, print and convert as plain data."""

    def inspect(self) -> "Inspection":
        """How it came to be: its e-graph, the rules that fired, and the steps from the input."""
        from egraph.inspection.inspection import Inspection

        if not self._record:
            raise ValueError("only a result that `optimize` gave can be inspected")
        return Inspection(self, self._record)

    def _repr_svg_(self) -> str | None:
        """For Jupyter."""
        return self.inspect()._repr_svg_() if self._record else None


def optimize(
    rtl: str | os.PathLike[str],
    *,
    cpu: str = "68020",
    goal: Literal["speed", "size"] = "speed",
    scope: Literal["block", "function"] = "block",
    rules: Iterable[Path] = (),
    only_proved: bool = False,
    md: Iterable[Path] = (),
    exact: bool = False,
    asm: bool = False,
    verify: bool = False,
    limits: Limits | None = None,
    cflags: Iterable[str] = (),
    dump: str = "combine",
) -> list[Result]:
    """Optimize RTL: a `str` is the text itself, and a `pathlib.Path` names a file, which may be of C.

    There is one result for each expression or block. Bad input raises `InputError`. Each of `rules` is a
    file, or the text of one. A rule that is not proved raises `UnprovedRulesError`, or with `only_proved` is
    left out. C is compiled with `cflags`, as far as the pass `dump`.
    """
    _check_choice("scope", scope, ("block", "function"))
    options = replace(_options(cpu, goal, md, exact, limits), asm=asm, verify=verify, scope=scope)
    units = _units(rtl, options, _compilation(cflags, dump))
    reports = optimize_units(units, _with_rules(options, rules, only_proved), recorded=True)
    return [result for report in reports for result in map(_inspectable, report.results, report.records)]


def compare(
    rtl: str | os.PathLike[str],
    *,
    cpu: str = "68020",
    goal: Literal["speed", "size"] = "speed",
    rules: Iterable[Path] = (),
    only_proved: bool = False,
    md: Iterable[Path] = (),
    exact: bool = False,
    limits: Limits | None = None,
    cflags: Iterable[str] = (),
    dump: str = "combine",
) -> "list[Comparison]":
    """Price the input, GCC's order, greedy use of the rules and saturation, and find the cause of each gain.

    The arguments are those of `optimize`.
    """
    from egraph.inspection.comparison import compare_units

    options = _options(cpu, goal, md, exact, limits)
    units = _units(rtl, options, _compilation(cflags, dump))
    found = compare_units(units, _with_rules(options, rules, only_proved))
    return [comparison for of_unit in found for comparison in of_unit]


def misses(
    rtl: Path | Iterable[Path],
    *,
    top: int | None = None,
    emit: Literal["peephole2", "pd", "test"] | None = None,
    cpu: str = "68020",
    goal: Literal["speed", "size"] = "speed",
    rules: Iterable[Path] = (),
    only_proved: bool = False,
    md: Iterable[Path] = (),
    exact: bool = False,
    limits: Limits | None = None,
    cflags: Iterable[str] = (),
    dump: str = "peephole2",
) -> "list[RankedMiss]":
    """What the compiler missed in one input or in several, grouped, the best first.

    With `emit`, each has its `text` in that form or the `reason` why not, and `top` counts those with a text.
    The other arguments are those of `optimize`.
    """
    from egraph.missed.emitting import emitted
    from egraph.missed.ranking import ranked
    from egraph.missed.report import rows_of, with_causes
    from egraph.missed.sites import survey_units

    if emit is not None:
        _check_choice("emit", emit, ("peephole2", "pd", "test"))
    if top is not None and not (isinstance(top, int) and top > 0):
        raise InputError(f"top is {top!r}", hint="give a number from 1 up, or None for all")
    options, how = _options(cpu, goal, md, exact, limits), _compilation(cflags, dump)
    units = [x for each in _each(rtl) for x in _units(each, options, how._replace(marks_statements=True))]
    options = _with_rules(options, rules, only_proved)
    found = ranked(survey_units(units, options), options.goal)
    return emitted(found, emit, top, options) if emit else with_causes(rows_of(found[:top], options), options)


def canon(
    rtl: str | os.PathLike[str],
    *,
    phase: Literal["simplify", "combine"] = "combine",
    scaled_index: bool = False,
    trace: bool = False,
) -> list[CanonResult]:
    """Put RTL in GCC's canonical form. With `trace`, each result has its `steps`."""
    _check_choice("phase", phase, ("simplify", "combine"))
    units = read(_text(rtl) if isinstance(rtl, str) else load(os.fspath(rtl)))
    with deep_recursion():
        return [result for unit in units for result in canon_unit(unit, phase, scaled_index, trace).results]


def _check_choice(name: str, word: str, choices: Sequence[str]) -> None:
    if word not in choices:
        raise InputError(f"unknown {name} {word}", hint=f"choose from {', '.join(choices)}")


def _options(cpu: str, goal: str, md: Iterable[Path], exact: bool, limits: Limits | None) -> Options:
    _check_choice("goal", goal, [*Goal])
    if not isinstance(limits, Limits | None):
        raise InputError(f"limits is {limits!r}", hint="give egraph.Limits(nodes=…, iterations=…)")
    descriptions = tuple(load_md(os.fspath(path)) for path in _each(md))
    return Options(cpu=str(cpu), goal=Goal(goal), md=descriptions, exact=exact, limits=limits or Limits())


def _with_rules(options: Options, rules: Iterable[Path], only_proved: bool) -> Options:
    files = [
        decode(x.encode(errors="replace"), f"<rules {number}>") if _is_text(x) else os.fspath(x)
        for number, x in enumerate(_each(rules), 1)
    ]
    return replace(options, rules=proved_sources(files, only_proved)[0])


def _is_text(rules: Path) -> TypeGuard[str]:
    return isinstance(rules, str) and bool(_RULE_TEXT.search(rules)) and not os.path.exists(rules)


def _compilation(cflags: Iterable[str], dump: str) -> Compilation:
    """A `str` of flags is divided as a shell would, and a list has one flag in each item."""
    return Compilation(split_flags([cflags]) if isinstance(cflags, str) else [*cflags], dump)


def _units(rtl: Path, options: Options, how: Compilation) -> list[Unit]:
    if isinstance(rtl, str):
        return read(_text(rtl))
    return read(load_rtl(os.fspath(rtl), target_for(options.cpu, options.goal, options.md), how))


def _text(rtl: str) -> Source:
    if "(" not in rtl and os.path.isfile(rtl):
        raise InputError(f"{rtl} is taken for RTL text", hint="to read the file, give a pathlib.Path")
    return decode(rtl.encode(errors="replace"))


def _inspectable(plain: JobResult, record: JobRecord) -> Result:
    result = Result(**vars(plain))
    vars(result)["_record"] = record
    return result


def _each(paths: Iterable[Path] | Path) -> list[Path]:
    return [paths] if isinstance(paths, str | os.PathLike) else [*paths]
