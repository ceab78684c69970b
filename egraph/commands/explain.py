"""`egraph explain`: the named steps from each input to its output."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from egraph.commands import options, pictures
from egraph.commands.output import emit, search_document

if TYPE_CHECKING:
    from egraph.results import JobResult

_FEW = 10  # Up to so many results, those that are kept as they are have their say too.


@click.command()
@options.block
@click.option("--whole", is_flag=True, help="Show a whole block after each step, not only what changed.")
@options.scope
@options.search_of_files
@options.assembly
def explain(block: int | None, whole: bool, **given: Any) -> None:
    """Show the rules that lead from the input to the output, with the cost after each.

    A FILE holds RTL, C or assembly.
    """
    from egraph.inspection.inspection import summary, traced
    from viz.steps import as_text
    from viz.style import counted

    chosen = pictures.inspect(given, block)
    chains = [(summary(each), each.result, each.steps) for each in traced(chosen, changed_only=True)]
    if given["as_json"]:
        results = [
            {**result.to_json(), "block": about.number, "steps": [*map(asdict, steps)]}
            for about, result, steps in chains
        ]
        text = search_document(given, results=results)
    else:
        numbered = len(chains) > 1 or block is not None
        shown = [chain for chain in chains if len(chain[2]) > 1 or len(chains) <= _FEW]
        texts = [as_text(about, steps, whole, numbered) + _assembly(x) for about, x, steps in shown]
        if kept := len(chains) - len(shown):
            texts.append(f"{counted(kept, 'block')} kept as written\n")
        text = "\n".join(texts)
    emit(text, given["output"])


def _assembly(result: "JobResult") -> str:
    """Of a change of assembly whose steps are shown as RTL."""
    from viz.steps import as_columns

    old, new = (asm.lines if asm else () for asm in (result.asm_before, result.asm))
    return "" if old == new or result.input == "\n".join(old) else as_columns(old, new)
