"""The functions that `egraph` exports."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

from egraph.jobs.optimizer import JobRecord, optimize_units
from egraph.jobs.user_rules import proved_sources
from egraph.results import JobResult
from egraph.saturation.engine import Limits
from egraph.search.options import Options
from extract.target.cost import Goal
from rtl.host.files import decode, load
from rtl.md.files import load_md
from rtl.source import InputError
from rtl.text.files import read

if TYPE_CHECKING:
    from egraph.inspection.inspection import Inspection

Path = str | os.PathLike[str]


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
) -> list[Result]:
    """Optimize RTL: a `str` is the text itself, and a `pathlib.Path` names a file.

    There is one result for each expression or block. Bad input raises `InputError`. A rule in the files
    `rules` that is not proved raises `UnprovedRulesError`, or with `only_proved` is left out.
    """
    if goal not in list(Goal):
        raise InputError(f"unknown goal {goal}", hint=f"choose from {', '.join(Goal)}")
    if scope not in ("block", "function"):
        raise InputError(f"unknown scope {scope}", hint="choose from block, function")
    if not isinstance(limits, Limits | None):
        raise InputError(f"limits is {limits!r}", hint="give egraph.Limits(nodes=…, iterations=…)")
    if isinstance(rtl, str) and "(" not in rtl and os.path.isfile(rtl):
        raise InputError(f"{rtl} is taken for RTL text", hint="to read the file, give a pathlib.Path")
    source = decode(rtl.encode(errors="replace")) if isinstance(rtl, str) else load(os.fspath(rtl))
    units = read(source)
    sources, _ = proved_sources(_names(rules), only_proved)
    options = Options(
        cpu=str(cpu),
        goal=Goal(goal),
        rules=sources,
        md=tuple(map(load_md, _names(md))),
        exact=exact,
        limits=limits or Limits(),
        asm=asm,
        verify=verify,
        scope=scope,
    )
    reports = optimize_units(units, options, recorded=True)
    return [result for report in reports for result in map(_inspectable, report.results, report.records)]


def _inspectable(plain: JobResult, record: JobRecord) -> Result:
    result = Result(**vars(plain))
    vars(result)["_record"] = record
    return result


def _names(paths: Iterable[Path] | Path) -> list[str]:
    return [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
