"""GNU as, as the judge of what a file of assembly means: its object code, and the bytes of each line."""

import re
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from judges.toolchain import gcc
from rtl.statement import Dialect

_LISTED = re.compile(r"^ *(\d+) (?:[\da-f]{4,}|    ) ((?:[\dA-F]{2,8} ?)+)", re.MULTILINE)
_MISLEADING = re.compile(rb'^(?:\t\.file\t"|# \d+ "|#APP|#NO_APP).*', re.MULTILINE)
"""These would put the assembler's listing out of step with the file."""


def flags_for(dialect: Dialect) -> list[str]:
    """What a file of GNU's syntax asks of the assembler."""
    bare = ["--register-prefix-optional"] if dialect.bare_registers else []
    return bare + (["--bitwise-or"] if dialect.bitwise_or else [])


def _assemble(data: bytes, flags: Sequence[str], folder: Path) -> str:
    (folder / "a.s").write_bytes(data)
    return gcc.tool("as", *flags, "a.s", "-o", "a.o", cwd=folder)


def object_code(data: bytes, flags: Sequence[str] = ()) -> str:
    """The contents of each section, and its relocations."""
    with tempfile.TemporaryDirectory() as name:
        _assemble(data, flags, Path(name))
        return gcc.tool("objdump", "-sr", "a.o", cwd=Path(name))


def line_bytes(data: bytes, flags: Sequence[str] = ()) -> Counter[int]:
    """By the number of the line."""
    data = re.sub(rb"(\.(?:arch|cpu) .*)", rb"\1\n", _MISLEADING.sub(b"", data))  # Those two skip a newline.
    with tempfile.TemporaryDirectory() as name:
        listing = _assemble(data, [*flags, "-aln", "--listing-cont-lines=20"], Path(name))
    sizes: Counter[int] = Counter()
    for number, digits in _LISTED.findall(listing):
        sizes[int(number)] += len(digits.replace(" ", "")) // 2
    return sizes
