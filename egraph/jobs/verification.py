"""Two files in, a verdict for each function or job out."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import PurePath
from typing import Literal, NamedTuple

from egraph.jobs.caveats import new_misfits, register_arguments
from extract.target.cost import Goal
from extract.target.target import Target, target_for
from rewrites.proof.code.files import verify_listings
from rewrites.proof.code.jobs import verify_units
from rewrites.proof.verdict import Verdict
from rtl.asm.lift import Assumptions, lift
from rtl.asm.syntax import read_assembly
from rtl.asm.table import oldest_cpu
from rtl.host.files import MAX_FILE_BYTES, decode, is_assembly, load_bytes
from rtl.source import InputError
from rtl.statement import Listing
from rtl.text.files import read

_SOURCE = (".c", ".cc", ".cpp", ".h", ".i")
_ODD_TRAPS = "TARGET_STRICT_ALIGNMENT"
_RTL_NAME = re.compile(r"\.rtl$|\.\d+r\.\w+$")
_RTL_TEXT = re.compile(r"\A(?:\s*;.*\n)*+\s*\(|^;; Function |^\((?:insn|set|jump_insn)\b", re.MULTILINE)


class InputFile(NamedTuple):
    data: bytes
    path: str

    @property
    def is_rtl(self) -> bool:
        """By its name if that tells, and else by its text."""
        if is_assembly(self.path):
            return False
        return bool(_RTL_NAME.search(self.path) or _RTL_TEXT.search(decode(self.data, self.path).text))


def verify(
    old: str | os.PathLike[str],
    new: str | os.PathLike[str],
    *,
    cpu: str | None = None,
    abi: Literal["gcc"] | None = None,
    plain_memory: bool = False,
) -> list[Verdict]:
    """Whether `new` does what `old` does: a `str` is the text itself, and a `pathlib.Path` names a file.

    There is one verdict for each function of assembly, or each job of RTL. Bad input raises `InputError`.
    The default CPU is the 68020 for RTL, and for assembly the oldest that has all the instructions.
    """
    if abi not in (None, "gcc"):
        raise InputError(f"unknown ABI {abi}", hint="give 'gcc' or None")
    assumptions = Assumptions(abi == "gcc", plain_memory)
    _, verdicts = verify_files(_file(old, "<old>"), _file(new, "<new>"), cpu and str(cpu), assumptions)
    return [*verdicts]


def _file(given: str | os.PathLike[str], name: str) -> InputFile:
    if not isinstance(given, str):
        return InputFile(*load_bytes(os.fspath(given), MAX_FILE_BYTES))
    if len(given.split()) == 1 and os.path.isfile(given):
        raise InputError(
            f"{given} is taken for the text itself", hint="to read the file, give a pathlib.Path"
        )
    return InputFile(given.encode(errors="replace"), name)


def verify_files(
    old: InputFile, new: InputFile, cpu: str | None, assumptions: Assumptions, syntax: str | None = None
) -> tuple[str, Iterator[Verdict]]:
    """The CPU, and the verdicts, most of which are made as they are taken. Bad input is refused at once."""
    for file in (file for file in (old, new) if PurePath(file.path).suffix.lower() in _SOURCE):
        raise InputError(
            "this is not assembly or RTL", file.path, hint="m68k-linux-gnu-gcc -S makes assembly"
        )
    if old.is_rtl != new.is_rtl:
        rtl, other = (old, new) if old.is_rtl else (new, old)
        raise InputError(f"this is not RTL, and {rtl.path} is", other.path, hint="give two files of one kind")
    if old.is_rtl:
        target = target_for("68020" if cpu is None else cpu, Goal.SPEED)
        verdicts = verify_units(read(decode(*old)), read(decode(*new)), target.has(_ODD_TRAPS))
    else:
        listings = [read_assembly(file.data, file.path, syntax) for file in (old, new)]
        target = target_for(oldest_cpu(*listings) if cpu is None else cpu, Goal.SPEED)
        verdicts = _with_caveats(listings[0], listings[1], target, assumptions)
    if (first := next(verdicts, None)) is None:
        raise InputError(f"neither it nor {new.path} has any code", old.path)
    return target.cpu.name, chain([first], verdicts)


def _with_caveats(old: Listing, new: Listing, target: Target, assumptions: Assumptions) -> Iterator[Verdict]:
    olds, news = (lift(each, target.cpu.name, assumptions) for each in (old, new))
    misfits = new_misfits(old, new, news, target)
    warnings = {f"{old.path}:{x.line}": next(register_arguments(x, old.dialect.prefix), None) for x in olds}
    for found in _verdicts(old, new, target, assumptions):
        if found.verdict != "refuted" and found.new in misfits:
            yield replace(found, verdict="unverified", reason=misfits[found.new])
        elif found.verdict == "proved":
            yield replace(found, reason=warnings.get(found.old or ""))
        else:
            yield found


def _verdicts(old: Listing, new: Listing, target: Target, assumptions: Assumptions) -> Iterator[Verdict]:
    """Accesses that may be to a device keep two loops in step. Such a proof holds of plain memory too."""
    cpu, odd_traps = target.cpu.name, target.has(_ODD_TRAPS)
    stricter = verify_listings(old, new, cpu, replace(assumptions, plain_memory=False), odd_traps)
    seen: list[Verdict] = []
    for at, found in enumerate(verify_listings(old, new, cpu, assumptions, odd_traps)):
        if found.verdict == "unverified" and assumptions.plain_memory:
            seen += islice(stricter, at + 1 - len(seen))
            found = seen[at] if seen[at].verdict == "proved" else found
        yield found
