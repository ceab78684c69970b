"""`egraph report`: what a build gained."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import click

from egraph.cc.summary import Row, cycles_a_call, read_rows, summarize
from egraph.commands.output import document, emit
from rtl.host.files import load


@click.command(no_args_is_help=True)
@click.argument("files", nargs=-1, required=True, metavar="FILE.jsonl...")
@click.option(
    "--top", type=click.IntRange(0), default=10, show_default=True, help="How many changes to show."
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def report(files: tuple[str, ...], top: int, as_json: bool) -> None:
    """Sum a build's report by file and function.

    It also shows the best changes with their lines of C, and what was left alone and why.

    \b
      make CC="egraph cc" EGRAPH_REPORT=$PWD/build.jsonl
      egraph report build.jsonl
    """
    rows = [row for path in files for row in read_rows(load(path))]
    summary = summarize(rows, top, [os.curdir, *map(os.path.dirname, files)])
    emit(document(**summary) if as_json else "".join(f"{_printable(x)}\n" for x in _text(summary)), None)


def _printable(line: str) -> str:
    return "".join(c if c.isprintable() else " " for c in line)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _text(summary: Mapping[str, Any]) -> Iterator[str]:
    functions = defaultdict(list)
    for function in summary["functions"]:
        functions[function["file"]].append(function)
    changes = _counted(summary["total"]["changes"], "change")
    files = _counted(len(functions), "file")
    yield f"{changes} in {_counted(summary['function_count'], 'function')} of {files}."
    if not (functions or summary["left_alone"]):
        yield "Only code that is compiled with -O1 or more is changed, and with -flto only in the link."
    if summary["superseded"]:
        yield f"Not counted: {_counted(summary['superseded'], 'row')} of code that was compiled again."
    if functions:
        yield from ("", "Saved, with the cycles of one call as GCC expects it to run:", "")
        yield f"{'cycles':>10} {'bytes':>7} {'changes':>8}"
        for file in summary["files"]:
            yield _sums(file, file["file"] or "(no file)")
            yield from (_sums(function, f"  {function['name']}") for function in functions[file["file"]])
        yield _sums(summary["total"], "total")
    if summary["best"]:
        yield from ("", "Best changes:", "", f"{'cycles':>10} {'bytes':>7}")
    for row in summary["best"]:
        place = f"{row['file']}:{row['line']}: in {row['name']} ({row['stage']})"
        yield f"{cycles_a_call(row):10.0f} {row['bytes']:7}  {place}"
        if row["source"]:
            yield f"{'':22}{row['source'][:200]}"
    yield from _left_alone(summary["left_alone"])
    if summary["unmatched"]:
        yield from ("", "Patterns that matched no function:")
        yield from (f"    {x['setting']}: {x['pattern']}" for x in summary["unmatched"])
        yield "Check the spelling. A function that GCC has inlined is part of its caller: mark it noinline."


def _sums(sums: Row, name: str) -> str:
    return f"{sums['cycles']:10.0f} {sums['bytes']:7} {sums['changes']:8}  {name}"


def _left_alone(rows: Sequence[Row]) -> Iterator[str]:
    by_reason = defaultdict(list)
    for row in rows:
        by_reason[row["reason"]].append(f"{row['name']} ({row['file']}:{row['line']})")
    for reason, names in sorted(by_reason.items(), key=lambda item: len(item[1])):
        yield from ("", f"Left alone, since {reason}:")
        yield from (f"    {name}" for name in names)
