"""`egraph.verify` on the pairs of functions in `pairs/`."""

import re
from pathlib import Path

import pytest

import egraph


def versions():
    for path in sorted((Path(__file__).parent / "pairs").glob("*.txt")):
        for case in path.read_text().split("\n== ")[1:]:
            heading, _, text = case.partition("\n")
            name, _, flags = heading.partition(" | ")
            old, *news = text.split("\n-- ")
            for n, new in enumerate(news, 1):
                yield pytest.param(flags, old, *new.split("\n", 1), id=f"{name} {n}")


@pytest.mark.parametrize(("flags", "old", "expected", "new"), [*versions()])
def test_pairs(flags, old, expected, new):
    verdict, _, words = expected.partition(": ")
    found, *others = egraph.verify(
        *[f".text\nf: {text}\n".replace("; ", "\n\t") for text in (old, new)],
        cpu=[*re.findall(r"--cpu (\w+)", flags), "68000"][0],
        abi="gcc" if "--abi gcc" in flags else None,
        plain_memory="--plain-memory" in flags,
    )
    assert (found.verdict, others) == (verdict, []), found.reason
    assert words in (found.reason or "")
