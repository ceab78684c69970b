"""Compiles a C file for its RTL, with the compiler that `egraph cc` uses."""

import os
import re
import shlex
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from egraph.cc import compilers, configuration, specs
from egraph.cc.flags import read_flags
from extract.target.cost import Goal
from extract.target.target import Target
from rtl.host.files import MAX_FILE_BYTES, decode, load, load_bytes
from rtl.source import InputError, Source
from rtl.text.dump import is_c
from rtl.text.files import holds_functions

_GCC_NAMES = {"coldfire": "5307", "cfv4": "5407", "cfv4e": "5475"}
_CPU = re.compile(r"-m(?:cpu|arch)=(.+)|-m(?:c(?=68))?(68[-0-9]+|5\d\d[0-9x]e?|cpu32|cfv4e)")
_MARK_STATEMENTS = "-gstatement-frontiers"  # From GCC 8 on.
_PASS = re.compile(r"[a-z]\w*", re.ASCII)
_FUNCTION = re.compile(rb"^\s*\.type\s.*@function", re.MULTILINE)
_ERROR = re.compile(r"^(?:(.+?):(\d{1,9}):(?:(\d{1,9}):)?|\S+:) (?:fatal )?error: (.*)", re.MULTILINE)


class Compilation(NamedTuple):
    """How a C file becomes RTL."""

    flags: Sequence[str] = ()
    """The user's. They come after ours, which name the CPU and say -O2 or -Os."""
    dump: str = "combine"
    """The pass, as in `-fdump-rtl-combine`."""
    marks_statements: bool = False
    """The dump also tells where each statement begins, if the compiler can do that. No code changes."""


def split_flags(texts: Sequence[str]) -> list[str]:
    """The words of each text, as a shell would divide it."""
    try:
        return [word for text in texts for word in shlex.split(text.replace(os.sep, "/"))]
    except ValueError as error:
        raise InputError(f"the compiler's flags cannot be read: {str(error).lower()}") from None


def implied_by(flags: Sequence[str]) -> dict[str, str]:
    """The `cpu` and the `goal`, where the compiler's flags name them."""
    named = (x[1] or x[2] for x in map(_CPU.fullmatch, reversed(flags)) if x)
    implied = {"cpu": next(named, ""), "goal": "size" * read_flags(flags).for_size}
    return {name: value for name, value in implied.items() if value}


def flags_for_gcc(target: Target) -> tuple[str, str]:
    """Those that name the target's CPU and its goal."""
    cpu = _GCC_NAMES.get(target.cpu.name, target.cpu.name)
    return f"-mcpu={cpu}", "-Os" if target.goal is Goal.SIZE else "-O2"


def load_rtl(path: str, target: Target, how: Compilation) -> Source:
    """The text of a file, or for C its dump. GCC's own tests have RTL in C files, which is read as it is."""
    source = load(path)
    return _compiled(path, target, how) if is_c(path) and not holds_functions(source) else source


def _compiled(path: str, target: Target, how: Compilation) -> Source:
    no_pass = InputError(
        f"{how.dump} is not the name of a pass", hint="give one such as combine, peephole2 or final"
    )
    if not _PASS.fullmatch(how.dump) or how.dump == "all":
        raise no_pass
    try:
        given = {name: x for name, x in configuration.given_settings(os.environ).items() if name == "gcc"}
        gcc = compilers.as_typed(compilers.command_for(configuration.read(given).get("gcc", ())))
        specs.builtin_specs(gcc)
    except configuration.SetupError as error:
        raise InputError(str(error), path) from None
    cpu, level = flags_for_gcc(target)
    ours = [level] if "cpu" in implied_by(how.flags) else [cpu, level]
    ours += [_MARK_STATEMENTS] * how.marks_statements
    with tempfile.TemporaryDirectory() as folder:
        dump, assembly = Path(folder, "dump"), Path(folder, "unit.s")
        outputs = [
            "-fno-lto",
            "-fdiagnostics-color=never",
            f"-fdump-rtl-{how.dump}={dump}",
            "-o",
            str(assembly),
        ]
        name = f"./{path}" if path.startswith(("-", "@")) else path  # Or GCC would take it for flags.
        done = subprocess.run(
            [*gcc, *ours, *how.flags, "-S", *outputs, name],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env={**os.environ, "LANGUAGE": "en"},
        )
        if done.returncode:
            messages = done.stderr.decode(errors="replace")
            if how.marks_statements and _MARK_STATEMENTS[2:] in messages:
                return _compiled(path, target, how._replace(marks_statements=False))
            is_refused = re.search(rf"error: unrecognized .*-fdump-rtl-{how.dump}=", messages)
            raise no_pass if is_refused else _failure(messages, gcc[0], path)
        if dump.exists() and (data := load_bytes(str(dump), MAX_FILE_BYTES)[0]):
            return decode(data, path)
        if not assembly.exists() or _FUNCTION.search(assembly.read_bytes()):
            cause = f"with these flags, {gcc[0]} does not run the pass {how.dump}"
            raise InputError(cause, path, hint="optimize with -O1 or more, or name another pass")
    return Source("", path)


def _failure(messages: str, gcc: str, path: str) -> InputError:
    """The compiler's first error."""
    hint = f"so says {gcc}; if the file needs flags such as -I or -D, give them with --cflags"
    if not (found := _ERROR.search(messages)):
        return InputError(f"{gcc} failed: {messages.strip()}", path)
    return InputError(found[4], found[1] or path, int(found[2] or 0), int(found[3] or 0), hint=hint)
