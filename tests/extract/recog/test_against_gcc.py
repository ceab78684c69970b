"""With GCC's own m68k.md, recog says of an insn what GCC said."""

import pytest

from extract.recog.reading import recognize
from judges.toolchain import gcc
from judges.toolchain.patterns import gccs_description, printed, with_names_hidden
from tests.paths import SAMPLES

AWKWARD = SAMPLES / "awkward.c"


def recognized(dumps, cpu, **flags):
    functions, names = with_names_hidden(dumps)
    assert "{*" not in "".join(insn.text for f in functions for block in f.blocks for insn in block.insns)
    results, warnings = recognize(functions, [gccs_description()], cpu, flags)
    assert warnings == []
    return functions, names, results


@pytest.mark.parametrize(
    ("cpu", "file", "pic"), [("68020", "inftrees", 0), ("68000", "adler32", 0), ("5206", "gzclose", 1)]
)
def test_the_pattern_is_gccs(cpu, file, pic):
    flags = ("-O2", f"-mcpu={cpu}", *["-fpic"] * pic)
    dumps = [d for c in (gcc.source(f"zlib/{file}.c"), AWKWARD) for d in gcc.dumps(c, flags, ["combine"])]
    _, names, results = recognized(dumps, cpu, flag_pic=pic)
    named = [(name, result) for name, result in zip(names, results, strict=True) if name]
    assert len({name for name, _ in named}) > 15
    assert [(name, result.pattern, result.input) for name, result in named if name != result.pattern] == []


def test_the_alternative_and_the_assembly_are_gccs():
    (dump,) = gcc.dumps(gcc.source("zlib/inftrees.c"), ("-O2", "-mcpu=5475", "-dp"), ["final"])
    _, _, results = recognized([dump], "5475")
    (gccs,) = printed(dump)
    pairs = [(result, *gccs[result.uid]) for result in results if result.uid in gccs]
    assert [r.input for r, alternative, _ in pairs if (r.alternative, r.reloads) != (alternative, ())] == []
    lines = [(r.asm[0], line.replace("%fp", "%a6")) for r, _, line in pairs if r.asm and ".L" not in line]
    assert len(lines) > 200
    assert [(ours, line) for ours, line in lines if ours != line and not line.startswith("lea (")] == []
