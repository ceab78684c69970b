"""Finds the compiler to run, which is never egraph itself, and the switches in its arguments."""

import os
from collections.abc import Iterator, Sequence

from egraph.cc.configuration import SetupError

USUAL_NAMES = (
    "m68k-linux-gnu-gcc",
    "m68k-elf-gcc",
    "m68k-amigaos-gcc",
    "m68k-atari-mint-gcc",
    "m68k-atari-mintelf-gcc",
    "m68k-apple-macos-gcc",
    "m68k-neogeo-elf-gcc",
    "m68k-unknown-elf-gcc",
    "m68k-none-elf-gcc",
    "m68k-unknown-linux-gnu-gcc",
)
CALLERS = "_EGRAPH_CALLERS"
"""The variable that lists the compilers which runs of egraph above this one have started."""
MARK = "# egraph's stand-in for "
"""In a stand-in, before its compiler's path in hexadecimal."""

_NAME = r"(?i)(.*-)?(x?gcc|x?g\+\+|c\+\+|cc)(-[\d.]*\d)?(-\w+)?(\.exe)?"
_WITH_A_NAME = ("-o", "-dumpbase", "-dumpbase-ext", "-dumpdir", "-auxbase", "-auxbase-strip", "-aux-info")
_PROGRAM_SUFFIXES = ("", ".exe", ".bat", ".cmd", ".sh", ".py")
_INPUT_SUFFIXES = (".c", ".cc", ".cpp", ".cxx", ".c++", ".h", ".hpp", ".i", ".ii", ".s", ".sx", ".o", ".a")
_MASQUERADING = ("ccache", "sccache", "distcc", "icecc")
_LARGEST_STAND_IN = 1 << 18


def switches(options: Sequence[str], with_a_value: Sequence[str] = _WITH_A_NAME) -> Iterator[str]:
    """The options without the values of some, such as names of files, which may look like anything."""
    return (x for before, x in zip(["", *options], options, strict=False) if before not in with_a_value)


def names_a_compiler(word: str) -> bool:
    """Whether the first argument is meant for a program, and not for one of GCC's flags or inputs."""
    name = os.path.basename(word)
    if not word or word.startswith(("-", "@")):
        return False
    if name.endswith(("-gcc", "-g++")):
        return True
    import re

    if re.fullmatch(_NAME, name):
        return True
    suffix = os.path.splitext(name)[1].lower()
    if not os.path.exists(word):  # A mistyped compiler must not leave the work to another.
        return suffix not in _INPUT_SUFFIXES
    is_input = word == name and os.path.isfile(word)
    return suffix in _PROGRAM_SUFFIXES and not is_input and any(programs(word))


def command_for(asked: Sequence[str]) -> list[str]:
    """The command with its program's whole path. If none is asked for, the first of `USUAL_NAMES`."""
    callers = os.environ.get(CALLERS, "").split(os.pathsep)
    names = [*asked[:1]] or [*USUAL_NAMES]
    found = [*map(_behind, programs(names[0]))] if asked else []
    if any(path in callers for path in found):  # A wrapper script has called us back, so look past it.
        names.append(os.path.basename(names[0]))
    for path in (_behind(each) for name in names for each in programs(name)):
        if path not in callers:
            return [path, *asked[1:]]
    if found:
        raise SetupError(f"{names[0]} only leads back to egraph; name the real compiler")
    if asked:
        raise SetupError(
            f"cannot run {names[0]}: there is no such program; name an m68k GCC, or put it on PATH"
        )
    raise SetupError(
        f"found no compiler on PATH; tried {', '.join(names)}. Install one, such as Debian's "
        "gcc-m68k-linux-gnu, or name yours: `egraph cc COMPILER …`, or EGRAPH_GCC"
    )


def as_typed(command: Sequence[str]) -> list[str]:
    """With the bare name where that means the same, since GCC prints how it was called."""
    name = os.path.basename(command[0])
    is_first = next(_executables(name), None) == command[0] and not os.path.exists(name)
    return [name if is_first else command[0], *command[1:]]


def programs(word: str) -> Iterator[str]:
    """Those that the word may mean, best first. A link to ccache would look on PATH and find us."""
    return (path for path in _executables(word) if os.path.dirname(word) or not _masquerades(path))


def _executables(word: str) -> Iterator[str]:
    suffixes = [*filter(None, os.environ.get("PATHEXT", "").lower().split(";")), ""]
    for folder in [""] if os.path.dirname(word) else os.get_exec_path():
        for path in (os.path.abspath(os.path.join(folder, word + suffix)) for suffix in suffixes):
            if os.path.isfile(path) and os.access(path, os.X_OK):
                yield path


def _masquerades(path: str) -> bool:
    real, own = (os.path.splitext(os.path.basename(x))[0] for x in (os.path.realpath(path), path))
    return real in _MASQUERADING and real != own


def stood_for(path: str) -> str | None:
    """The compiler of a stand-in. None for any other file."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)) or os.path.getsize(path) > _LARGEST_STAND_IN:
        return None
    with open(path, "rb") as file:
        after = file.read().partition(MARK.encode())[2]
    digits = after.removesuffix(after.lstrip(b"0123456789abcdef"))
    return os.fsdecode(bytes.fromhex(digits[: len(digits) & ~1].decode())) or None


def _behind(path: str) -> str:
    seen = {path}
    while compiler := stood_for(path):
        if compiler in seen or not os.path.isfile(compiler):
            raise SetupError(f"{path} stands in for {compiler}, which is gone; run `egraph shims` again")
        seen.add(path := compiler)
    return path
