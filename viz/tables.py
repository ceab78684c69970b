"""Tables for the terminal."""

import io
from collections.abc import Container, Iterable, Iterator, Sequence
from difflib import SequenceMatcher
from itertools import zip_longest


def side_by_side(old: Sequence[str], new: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Rows of an old line and a new one, of which one may be empty. Lines that stay share a row."""
    for _, start, stop, new_start, new_stop in SequenceMatcher(None, old, new, autojunk=False).get_opcodes():
        yield from zip_longest(old[start:stop], new[new_start:new_stop], fillvalue="")


def text_table(titles: Sequence[str], rows: Iterable[Sequence[str]], numeric: Container[str]) -> str:
    """Plain text, however wide. The columns whose titles are in `numeric` are aligned to the right."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    columns = (Column(title, justify="right" if title in numeric else "left") for title in titles)
    table, text = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False), io.StringIO()
    for row in rows:
        table.add_row(*row)
    Console(file=text, width=1000, markup=False, emoji=False, color_system=None).print(table)
    return "".join(line.rstrip() + "\n" for line in text.getvalue().splitlines())
