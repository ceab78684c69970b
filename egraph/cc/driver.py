"""Becomes GCC."""

import os
import signal
import sys
from collections.abc import Sequence

from egraph.cc import settings
from egraph.cc.settings import Settings, SetupError

_BAD_USAGE, _FINDING = 2, 1
_NO_CODE = ("-E", "-M", "-MM", "-fsyntax-only", "--version", "--target-help")
_QUESTIONS = (
    "-print-",
    "--print-",
    "-dumpversion",
    "-dumpfullversion",
    "-dumpmachine",
    "-dumpspecs",
    "--help",
)
_FOR_ANOTHER_TOOL = ("-Xlinker", "-Xassembler", "-Xpreprocessor")


def compile_with(arguments: list[str]) -> int:
    """Returns, with an exit status, only if GCC cannot be started."""
    try:
        gcc, asked = settings.gcc_command(os.environ), settings.from_environment(os.environ)
        environment = dict(os.environ)
        for warning in settings.unknown_variables(environment):
            print(f"egraph: warning: {warning}", file=sys.stderr, flush=True)
        if asked.max_changes != 0 and _makes_code(arguments) and (status := _check_files(asked)):
            return status
        for ignored in (signal.SIGPIPE, signal.SIGXFSZ):  # By Python, and GCC would inherit that.
            signal.signal(ignored, signal.SIG_DFL)
        os.execvpe(gcc[0], [*gcc, *arguments], environment)
    except SetupError as error:
        print(f"egraph: {error}", file=sys.stderr)
    except OSError as error:
        print(f"egraph: {error.filename or 'cannot start GCC'}: {error.strerror}", file=sys.stderr)
    return _BAD_USAGE


def _makes_code(arguments: Sequence[str]) -> bool:
    own = [
        x for before, x in zip(["", *arguments], arguments, strict=False) if before not in _FOR_ANOTHER_TOOL
    ]
    return own != ["-v"] and not any(x in _NO_CODE or x.startswith(_QUESTIONS) for x in own)


def _check_files(asked: Settings) -> int:
    """A fault in a user's rules or machine description stops the build, as it does `optimize`."""
    if not (asked.rules or asked.md):
        return 0
    from egraph.user_rules import UnprovedRulesError, proved_sources
    from extract.description import description
    from rtl.md_files import load_md
    from rtl.source import InputError

    try:
        proved_sources(asked.rules, only_proved=False)
        if asked.md:
            description(tuple(map(load_md, asked.md)))
    except (InputError, UnprovedRulesError) as error:
        print(error, file=sys.stderr)
        return _BAD_USAGE if isinstance(error, InputError) else _FINDING
    return 0
