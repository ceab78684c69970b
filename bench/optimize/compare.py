"""What saturation saves over GCC's order and over greedy use of the same rules.

zlib at `expand` is what GCC's passes start from. zlib at `combine` is what they leave: what users have today.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import click

from bench.report import table_head, table_row
from egraph.inspection.comparison import BASELINES, WAYS, Comparison, compare_units
from egraph.search.options import Options
from egraph.search.units import Unit
from judges.generators import generate
from judges.optimizer import trial
from judges.toolchain import gcc
from rtl.host.files import load
from rtl.host.slots import cores
from rtl.program import Expression
from rtl.text.files import read

_TITLES = {
    "written": "as written",
    "gcc_order": "GCC's order",
    "greedy": "greedy, our rules",
    "saturated": "saturation",
}
_COLOURS = {
    "gcc_order": "#e69f00",
    "greedy": "#56b4e9",
    "saturated": "#004d80",
}  # Told apart by lightness too.


@dataclass(frozen=True)
class Row:
    corpus: str
    options: Options
    results: Sequence[Comparison]

    @property
    def setting(self) -> str:
        return f"{self.options.cpu} {self.options.goal}"

    def total(self, way: str) -> int:
        """Cycles for speed, and bytes for size."""
        return sum(result.entries[way].cost[self.options.goal == "size"] for result in self.results)

    def saving(self, way: str, over: str = "written") -> float:
        return 1 - self.total(way) / self.total(over)

    def cells(self) -> list[object]:
        cells: list[object] = [self.corpus, self.setting, len(self.results), *map(self.total, WAYS)]
        cells += [f"{self.saving('saturated', way):.1%}" for way in ("written", *BASELINES)]
        cells += [sum(way in result.reasons for result in self.results) for way in BASELINES]
        cells += [sum(way in result.losses for result in self.results) for way in BASELINES]
        return cells


def corpora(options: Options, addresses: int, every: int) -> Iterator[tuple[str, list[Unit]]]:
    spelled = (generate.address_spellings(1_000_000 + n, 1)[0] for n in range(addresses))
    yield "addresses", [Expression(f"address {n}", x) for n, x in enumerate(spelled)]
    flags = ("-Os" if options.goal == "size" else "-O2", f"-m{options.cpu}")
    for name in ("expand", "combine"):
        functions = [unit for dump in gcc.zlib_dumps(flags, [name]) for unit in read(load(str(dump)))]
        yield f"zlib at {name}", list(functions[::every])


def draw(rows: Mapping[str, Sequence[Row]], path: Path) -> None:
    from matplotlib import rcParams
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter

    rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "egraph", "font.size": 9})
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    for axes, (corpus, each) in zip(figure.subplots(1, len(rows), sharey=True), rows.items(), strict=True):
        for n, (way, colour) in enumerate(_COLOURS.items()):
            places, savings = (
                [y + 0.27 * (n - 1) for y in range(len(each))],
                [row.saving(way) for row in each],
            )
            bars = axes.barh(places, savings, 0.25, color=colour, label=_TITLES[way])
            axes.bar_label(bars, [f"{saving:.1%}" for saving in savings], padding=2, fontsize=8)
        axes.set_yticks(range(len(each)), [row.setting for row in each])
        axes.set(title=corpus, ylim=(len(each) - 0.5, -0.5))
        axes.margins(x=0.25)
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.locator_params(axis="x", nbins=4, steps=[1, 2, 5, 10])
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle("Cycles (for speed) or bytes (for size) saved over the code as written")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, metadata={"Date": None, "Creator": None} if path.suffix == ".svg" else None)


@click.command()
@click.option("--chart", type=Path, multiple=True, help="Draw the savings to this .svg or .png.")
@click.option("--addresses", default=200)
@click.option("--every", default=1, help="Take one function of zlib in so many.")
def main(chart: Sequence[Path], addresses: int, every: int) -> None:
    heads = [
        "Input",
        "Setting",
        "Jobs",
        *_TITLES.values(),
        *(f"Saved over {_TITLES[way]}" for way in WAYS[:3]),
    ]
    heads += [f"{what} {_TITLES[way]}" for what in ("Wins over", "Losses to") for way in BASELINES]
    table_head(*heads)
    rows: dict[str, list[Row]] = {}
    for options in trial.SETTINGS:
        for corpus, units in corpora(options, addresses, every):
            row = Row(
                corpus,
                options,
                [r for each in compare_units(units, options, cores(), causes=False) for r in each],
            )
            rows.setdefault(corpus, []).append(row)
            table_row(*row.cells())
    for path in chart:
        draw(rows, path)
