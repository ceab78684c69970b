"""`optimize`: the cheapest canonical form of each expression or block."""

import click

from egraph.commands.output import document, emit


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--cpu", default="68020", show_default=True)
@click.option("--for", "goal", type=click.Choice(["speed", "size"]), default="speed", show_default=True)
@click.option("--asm", is_flag=True)
@click.option("--json", "as_json", is_flag=True)
@click.option("-o", "out")
def optimize(files: tuple[str, ...], cpu: str, goal: str, asm: bool, as_json: bool, out: str | None) -> None:
    """Find the cheapest form of each expression or block."""
    from egraph.jobs import Options, optimize_units
    from extract.cost import Goal
    from rtl.files import load, read

    units = [unit for path in files for unit in read(load(path))]
    reports = list(optimize_units(units, Options(cpu=cpu, goal=Goal(goal), asm=asm)))
    results = [result.to_json() for report in reports for result in report.results]
    emit(document(cpu=cpu, results=results) if as_json else "\n".join(r.text for r in reports), out)
