"""The names that GCC gives to the patterns of the insns in its dumps."""

import re
from collections.abc import Iterable
from pathlib import Path

from judges.toolchain import gcc
from rtl.host.files import load
from rtl.source import Source
from rtl.text.chain import Chain
from rtl.text.files import read

_NAME = re.compile(r" \d+ \{([^{}\n]+)\}$", re.MULTILINE)
_PRINTED = re.compile(r"^\t(.*?)\s*\| (\d+)\t\[c=[^]]*\]  [^/\n]+(?:/(\d+))?$", re.MULTILINE)


def gccs_description() -> Source:
    return load(str(gcc.source("gcc/config/m68k/m68k.md")))


def with_names_hidden(dumps: Iterable[Path]) -> tuple[list[Chain], list[str | None]]:
    """The functions with every insn marked as not recognized, and for each insn the name that it had."""
    functions, names = list[Chain](), list[str | None]()
    for dump in dumps:
        source = load(str(dump))
        for insn in (insn for unit in _functions(source) for b in unit.blocks for insn in b.insns):
            if insn.executed:
                names.append(found[1] if (found := _NAME.search(insn.text)) else None)
        functions += _functions(Source(_NAME.sub(" -1", source.text), source.path))
    return functions, names


def _functions(source: Source) -> list[Chain]:
    return [unit for unit in read(source) if isinstance(unit, Chain)]


def printed(final_dump: Path) -> list[dict[int, tuple[int, str]]]:
    """Of a compilation with `-dp`: for each function, each insn's alternative and first line, by uid."""
    assembly = next(final_dump.parent.glob("*.s")).read_text()
    return [
        {int(uid): (int(alternative or 0), line) for line, uid, alternative in _PRINTED.findall(function)}
        for function in assembly.split(", @function\n")[1:]
    ]
