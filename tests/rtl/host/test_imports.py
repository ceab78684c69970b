"""A module that is imported a second time compiles nothing, and is the same."""

import builtins
import dataclasses
import re
import sys

from rtl.host.imports import import_quickly

MODULE = """
import re
from dataclasses import dataclass
from typing import NamedTuple

PATTERNS = [re.compile(r"(?P<word>[a-zé]+) (\\d+)", x) for x in (0, re.IGNORECASE)]
PATTERNS += [re.compile(rb"\\xff|b")]

@dataclass(frozen=True)
class Point:
    x: int
    y: int = 2

class Pair(NamedTuple):
    first: int
    second: str = "b"
"""


def test_the_second_import_compiles_nothing(tmp_path, monkeypatch):
    (tmp_path / "generated.py").write_text(MODULE, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    import_quickly("generated")
    first = sys.modules.pop("generated")
    re.purge()
    with monkeypatch.context() as patch:
        patch.setattr(builtins, "compile", None)
        patch.setattr(re._compiler, "compile", None)
        import_quickly("generated")
    second = sys.modules.pop("generated")
    assert second.PATTERNS == first.PATTERNS
    assert [x.search("CAFÉ 12") and x.search("CAFÉ 12")["word"] for x in second.PATTERNS[:2]] == [
        None,
        "CAFÉ",
    ]
    assert (repr(second.Point(1)), second.Pair(1)) == ("Point(x=1, y=2)", (1, "b"))
    assert "exec" not in vars(dataclasses) and re.compile.__module__ == "re"
