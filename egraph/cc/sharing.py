"""ccache and distcc in front of us.

Both run the preprocessor through us, and know a compilation by its output. So we add a last line to that:
for ccache a digest of all that decides our code, and for distcc the settings, for its server's stand-in.
"""

import os
from collections.abc import Sequence
from itertools import pairwise

from egraph.cc.compilers import switches
from egraph.cc.configuration import Given, SetupError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from egraph.cc.settings import BuildSettings

DIGEST = "--egraph-digest"
"""The flag that prints `identity`."""
_UNDER_CCACHE = "CCACHE_DISABLE"  # It sets that for what it runs.
_UNDER_DISTCC = "_DISTCC_SAFEGUARD"  # Set by its client and its server.
_CCACHE_OUTPUT = ("cpp_stdout.", "tmp.cpp_stdout.")  # Where it does not read from a pipe.
_DEPENDENCIES = ("-MD", "-MMD", "-Wp,-MD", "-Wp,-MMD")
_NOT_FOR_COMPILING = ("-P", "-M", "-MM", "-dM", "-o")
_SENT = rb"\n/\* egraph settings ((?:[0-9a-f]{2})+) \*/\r?\n\Z"


def identity(gcc: Sequence[str], asked: "BuildSettings") -> str:
    """A digest of our version, the compiler and the settings."""
    from rtl.host.cache import digest, version

    compiler = os.stat(gcc[0])
    # A report must list every file, so while one is written no result is ever the same.
    once = os.urandom(16) if asked.report else b""
    parts = [gcc[1:], compiler.st_size, compiler.st_mtime_ns, asked.portable(), _users_files(asked)]
    return digest(version(), repr(parts), once)


def _users_files(asked: "BuildSettings") -> object:
    if not (asked.rules or asked.md):
        return None
    from rtl.host.files import load
    from rtl.md.files import load_md
    from rtl.source import InputError

    try:
        return [*map(load, asked.rules), *map(load_md, asked.md)]
    except InputError as error:
        raise SetupError(str(error)) from None


def mark_preprocessed(gcc: Sequence[str], asked: "BuildSettings", arguments: Sequence[str]) -> None:
    """After a run of the preprocessor, adds our line to its output if ccache or distcc asked for that."""
    outputs = [name for flag, name in pairwise(arguments) if flag == "-o"]
    output = outputs[-1] if outputs else os.path.realpath("/dev/stdout")
    is_plain = not any(x in _NOT_FOR_COMPILING for x in arguments)
    text = ""
    if os.path.basename(output).startswith(_CCACHE_OUTPUT) or (is_plain and _UNDER_CCACHE in os.environ):
        # As no such file exists, ccache cannot answer from the sources alone, without asking us.
        text += f'\n# 1 "egraph-{identity(gcc, asked)}"\n'
    if is_plain and _UNDER_DISTCC in os.environ:
        import json

        text += f"\n/* egraph settings {json.dumps(asked.portable()).encode().hex()} */\n"
    if text:
        with open(output if outputs else os.dup(1), "ab") as file:
            file.write(text.encode())


def check_ccache(arguments: Sequence[str]) -> None:
    """Refuses a ccache that would keep this result without knowing what decided it."""
    if _UNDER_CCACHE not in os.environ:
        return
    import shutil
    import subprocess

    is_unmarked = not {"-c", "-S"}.isdisjoint(arguments) and any(map(_is_unmarked, switches(arguments)))
    has_dependencies = any(x.startswith(_DEPENDENCIES) for x in arguments)
    if (is_unmarked or has_dependencies) and (ccache := shutil.which("ccache")):
        config = subprocess.run([ccache, "--show-config"], capture_output=True).stdout
        if (is_unmarked or b"depend_mode = true" in config) and DIGEST.encode() not in config:
            case = "for a preprocessed source" if is_unmarked else "in its depend mode"
            raise SetupError(
                f"{case}, ccache would not notice a change of egraph or its settings; "
                f"do without that, or set CCACHE_COMPILERCHECK='%compiler% {DIGEST}'"
            )


def _is_unmarked(argument: str) -> bool:
    """Whether it is a preprocessed source without our digest. ccache runs no preprocessor on that."""
    if not (argument.endswith((".i", ".ii")) and os.path.isfile(argument)):
        return False
    with open(argument, "rb") as source:
        return b'\n# 1 "egraph-' not in source.read()


def with_clients_settings(given: dict[str, Given], arguments: Sequence[str]) -> dict[str, Given]:
    """On a distcc server, the client's portable settings replace ours. It names no file or program."""
    sources = [x for x in arguments if x.endswith((".i", ".ii")) and os.path.isfile(x)]
    if _UNDER_DISTCC not in os.environ or not sources:
        return given
    import json
    import re

    from egraph.cc.settings import BuildSettings

    with open(sources[0], "rb") as source:
        found = re.search(_SENT, source.read())
    if not found:
        return given
    portable = BuildSettings().portable()
    try:
        sent = json.loads(bytes.fromhex(found[1].decode()))
    except (ValueError, RecursionError):
        sent = None
    if not isinstance(sent, dict) or sent.keys() != portable.keys():
        raise SetupError(
            "the distcc client has other settings than this server; install the same egraph on both"
        )
    theirs = {name: Given(value, f"the client's {name}") for name, value in sent.items() if value is not None}
    return {name: x for name, x in given.items() if name not in portable} | theirs
