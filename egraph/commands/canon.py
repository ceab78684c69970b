"""`egraph canon`: RTL in GCC's order."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import click

from egraph.commands import options
from egraph.commands.output import check_outputs, document, emit

if TYPE_CHECKING:
    from rewrites.gcc_order import CanonStep, Phase
    from rtl.program import Expression, Region
    from rtl.text.chain import Chain


class _Result(NamedTuple):
    before: "Expression | Region"
    after: "Expression | Region"
    steps: list[dict[str, object]]
    """As the JSON has them."""


@click.command()
@options.files
@options.choice(
    "--phase", of=("simplify", "combine"), default="combine", help="simplify stops before combine's steps."
)
@click.option(
    "--scaled-index", is_flag=True, help="Write an index times 2 as an ashift, as one fork of GCC does."
)
@click.option("--trace", is_flag=True, help="Show each step and its section.")
@options.as_json
@options.output
def canon(
    files: tuple[str, ...], phase: "Phase", scaled_index: bool, trace: bool, as_json: bool, output: str | None
) -> None:
    """Put RTL in GCC's canonical form, greedily and in GCC's order."""
    from rtl.host.files import load
    from rtl.program import Region
    from rtl.text.chain import Chain
    from rtl.text.files import read

    check_outputs([output], files)
    texts: list[str] = []
    entries: list[dict[str, object]] = []
    is_open = False  # The last block has no closing use, so the next would run on from it.
    for job in [job for path in files for job in read(load(path))]:
        parts = job.blocks if isinstance(job, Chain) else [job]
        results = [_canonicalize(part, phase, scaled_index, trace) for part in parts]
        if as_json:
            entries += [_entry(result, trace) for result in results]
        else:
            texts += ["(barrier)\n"] * (is_open and isinstance(job, Region))
            is_open = isinstance(job, Region) and not job.closing
            texts.append(_function_text(job, results) if isinstance(job, Chain) else _job_text(results[0]))
    emit(document(phase=phase, results=entries) if as_json else "".join(texts), output)


def _canonicalize(job: "Expression | Region", phase: "Phase", scaled_index: bool, trace: bool) -> _Result:
    from rewrites.gcc_order import canonicalize, canonicalize_block
    from rtl.program import Expression
    from rtl.syntax.printer import show

    steps: list[CanonStep] | None = [] if trace else None
    after: Expression | Region
    if isinstance(job, Expression):
        after = replace(job, rtx=canonicalize(job.rtx, phase=phase, scaled_index=scaled_index, trace=steps))
    else:
        after = canonicalize_block(job, phase=phase, scaled_index=scaled_index, trace=steps)
    shown: list[dict[str, object]] = [
        {"section": x.section, "name": x.name, "before": show(x.before), "after": show(x.after)}
        for x in steps or ()
    ]
    return _Result(job, after, shown)


def _text(job: "Expression | Region") -> str:
    from rtl.program import Expression
    from rtl.syntax.printer import show
    from rtl.text.listing import show_block

    return show(job.rtx) if isinstance(job, Expression) else "\n".join(show_block(job))


def _comments(result: _Result) -> list[str]:
    return [";; §{section} {name}: {before} => {after}".format_map(step) for step in result.steps]


def _job_text(result: _Result) -> str:
    return "\n".join([*_comments(result), _text(result.after)]) + "\n"


def _function_text(function: "Chain", results: list[_Result]) -> str:
    from rtl.program import Region
    from rtl.text.listing import show_function
    from rtl.text.splice import splice

    blocks = tuple(result.after for result in results if isinstance(result.after, Region))
    comments = ["\n".join(_comments(result)) for result in results]
    return show_function(splice(function, blocks), comments) + "\n"


def _entry(result: _Result, trace: bool) -> dict[str, object]:
    entry = {"source": result.before.source, "input": _text(result.before), "output": _text(result.after)}
    return {**entry, **({"steps": result.steps} if trace else {})}
