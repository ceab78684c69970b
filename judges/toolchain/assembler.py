"""GNU as, as the judge of which instructions a CPU has and how long they are."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

from judges.toolchain import gcc

_PARTS = {"coldfire": "5206e", "cfv4": "5407", "cfv4e": "5475"}

MEMORY = (
    *("(%a0)", "(%a0)+", "-(%a0)", "8(%a0)", "8(%a0,%d2.l)", "4096.w", "0x20000", "8(%pc)", "8(%pc,%d2.l)"),
    *("1000(%a0,%d2.l)", "(%d2.l*4)", "(1000,%d2.l*4)", "100000(%a0)", "100000(%pc,%d2.l)"),
    *("([%a0],%d2.l)", "([8,%a0,%d2.l],8)", "([100000,%a0],100000)"),
)
_ANY = ("%d1", "%a1", "#3", "#100", *MEMORY)
_SIZED_PAIRS = "add sub and or eor cmp addq subq addx subx cmpm lsl lsr asl asr rol ror roxl roxr cmp2 chk2"
_PAIRS = "mulu.w muls.w mulu.l muls.l divu.w divs.w divu.l divs.l btst bset bclr bchg lea exg abcd sbcd chk.w"
_PAIRS += " chk.l moveq mov3q.l mvs.b mvs.w mvz.b mvz.w movep.w movep.l"
_SINGLES = "seq smi st tas nbcd pea jmp jsr swap ext.w ext.l extb.l unlk lsl.w asr.w asl.w rol.w roxr.w"
_SINGLES += " ff1.l byterev.l bitrev.l sats.l"


def cpu_option(cpu: str) -> str:
    """For the assembler or the compiler: the least part that has all of one of our CPUs' instructions."""
    return f"-mcpu={_PARTS.get(cpu, cpu)}"


def sizes(lines: Sequence[str], cpu: str) -> list[int]:
    """The bytes of each line of a file. Those of lines that change the section are given as 0."""
    code = [n for n, line in enumerate(lines) if not line.lstrip().startswith(".") or ": " in line]
    marked = list(lines)
    for n in code:
        marked[n] = f".Lbefore{n}:\n{lines[n]}\n.Lafter{n}:"
    table = ['.section .sizes,"a"', *(f".byte .Lafter{n} - .Lbefore{n}" for n in code)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "a.s").write_text("\n".join([*marked, *table, ""]))
        gcc.tool("as", cpu_option(cpu), "a.s", "-o", "a.o", cwd=folder)
        gcc.tool("objcopy", "-Obinary", "-j.sizes", "a.o", "sizes", cwd=folder)
        found = dict(zip(code, (folder / "sizes").read_bytes(), strict=True))
    return [found.get(n, 0) for n in range(len(lines))]


def accepted(lines: Sequence[str], cpu: str) -> list[str]:
    """Those that assemble with no error and no warning."""
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "a.s").write_text("".join(f"\t{line}\n" for line in lines))
        try:
            gcc.tool("as", cpu_option(cpu), "--fatal-warnings", "a.s", "-o", "a.o", cwd=Path(name))
        except gcc.ToolError as error:
            refused = {int(number) for number in re.findall(r"^a\.s:(\d+):", str(error), re.MULTILINE)}
            return [line for number, line in enumerate(lines, 1) if number not in refused]
    return list(lines)


def instructions() -> Iterator[str]:
    """The user-mode integer instructions of any CPU, each with every kind of operand, legal or not."""
    pairs = {*product(_ANY, ("%d0", "%a2")), *product(("%d0", "%a2", "#3", "#100"), _ANY)}
    pairs |= {("-(%a0)", "-(%a1)"), ("(%a0)+", "(%a1)+"), ("(%a0)", "(%a1)")}
    for mnemonic in [*(f"{name}.{size}" for name in _SIZED_PAIRS.split() for size in "bwl"), *_PAIRS.split()]:
        quick = mnemonic.startswith(("addq", "subq", "mov3q", "ls", "as", "ro"))
        yield from (f"{mnemonic} {a},{b}" for a, b in sorted(pairs) if not (quick and a == "#100"))
    for size, source, destination in product("bwl", _ANY, _ANY):
        yield f"move.{size} {source},{destination}"
    for x in _ANY:
        yield from (f"{name}.{size} {x}" for name in ("clr", "neg", "negx", "not", "tst") for size in "bwl")
        yield from (f"{name} {x}" for name in _SINGLES.split())
        yield from (f"{name}{su}{long}.l {x},%d3:%d4" for su in "su" for name, long in _WIDE)
        yield from (f"movem.{size} {both}" for size in "wl" for both in (f"{x},%d3-%d5", f"%d3/%a3,{x}"))
        yield from (f"bf{name} {x}{{2:5}}" for name in ("tst", "set", "clr", "chg"))
        yield from (f"bf{name} {x}{{2:5}},%d0" for name in ("extu", "exts", "ffo"))
        yield from (f"bfins %d0,{x}{{2:5}}", f"cas.l %d3,%d4,{x}", f"move.w {x},%ccr", f"move.w %ccr,{x}")
    yield from ("link.w %a6,#-8", "link.l %a6,#-100000", "nop", "rts", "rtr", "rtd #4", "trap #1", "trapv")
    yield from ("pack %d0,%d1,#0", "unpk -(%a0),-(%a1),#0", "and.b #1,%ccr", "illegal")


_WIDE = (("mul", ""), ("div", ""), ("div", "l"), ("rem", ""))
