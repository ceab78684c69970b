"""Runs GCC with our specs."""

import hashlib
import marshal
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from egraph.cc import settings, specs
from egraph.cc.flags import switches
from egraph.cc.folders import temporary_folder
from egraph.cc.settings import BuildSettings, SetupError

_BAD_USAGE, _FINDING = 2, 1
_NO_CODE = ("-E", "-M", "-MM", "-fsyntax-only", "--version", "--target-help")
_QUESTIONS = r"--?print-|--help|-dump(version|fullversion|machine|specs)"
_FOR_ANOTHER_TOOL = ("-Xlinker", "-Xassembler", "-Xpreprocessor")
_ENDINGS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]


def compile_with(arguments: list[str]) -> int:
    """The exit status. If a signal ends GCC, it ends this process too."""
    try:
        status = _compile(arguments)
    except SetupError as error:
        print(f"egraph: {error}", file=sys.stderr)
        return _BAD_USAGE
    except OSError as error:
        print(f"egraph: {error.filename or 'cannot start GCC'}: {error.strerror}", file=sys.stderr)
        return _BAD_USAGE
    if -status in _ENDINGS:
        signal.signal(-status, signal.SIG_DFL)
        signal.raise_signal(-status)
    return status if status >= 0 else 128 - status


def _compile(arguments: Sequence[str]) -> int:
    gcc, asked = settings.gcc_command(os.environ), settings.from_environment(os.environ)
    for warning in settings.unknown_variables(os.environ):
        print(f"egraph: warning: {warning}", file=sys.stderr, flush=True)
    if asked.max_changes == 0 or not _makes_code(arguments):
        return _run([*gcc, *arguments], {})
    if status := _check_files(asked):
        return status
    text, folder = specs.specs_for(gcc), temporary_folder()
    with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as run:
        Path(run, "specs").write_bytes(os.fsencode(text))
        Path(run, "job").write_bytes(marshal.dumps((str(folder / _installation()), asked._asdict())))
        Path(run, "changes").write_text("0")
        environment = specs.environment(run)
        if asked.report or asked.max_changes:  # A link's partitions then take turns, so that numbers repeat.
            environment["GNUMAKEFLAGS"] = "--eval=.NOTPARALLEL:"
        return _run([*gcc, f"-specs={Path(run, 'specs')}", *arguments], environment)


def _run(command: Sequence[str], environment: Mapping[str, str]) -> int:
    """Runs GCC, which keeps our descriptors, for make's job server and for names such as /dev/fd/3."""
    early: list[int] = []
    _on_endings(early.append)
    with subprocess.Popen(command, env={**os.environ, **environment}, close_fds=False) as gcc:
        _on_endings(gcc.send_signal)
        for number in early:
            gcc.send_signal(number)
    return gcc.returncode


def _on_endings(handle: Callable[[int], None]) -> None:
    for ending in _ENDINGS:
        if signal.getsignal(ending) != signal.SIG_IGN:
            signal.signal(ending, lambda number, _: handle(number))


def _installation() -> str:
    """A digest that names the workers, which runs share if they have the same code and the same cache."""
    cache = [os.environ.get(name) for name in ("XDG_CACHE_HOME", "HOME")]
    return hashlib.sha256(ascii([os.path.abspath(__file__), sys.executable, cache]).encode()).hexdigest()[:16]


def _makes_code(arguments: Sequence[str]) -> bool:
    own = [*switches(arguments, _FOR_ANOTHER_TOOL)]
    return own != ["-v"] and not any(x in _NO_CODE or re.match(_QUESTIONS, x) for x in own)


def _check_files(asked: BuildSettings) -> int:
    """A fault in a user's rules or machine description stops the build, as it does `optimize`."""
    if not (asked.rules or asked.md):
        return 0
    from egraph.jobs.user_rules import UnprovedRulesError, proved_sources
    from extract.target.load import description
    from rtl.md.files import load_md
    from rtl.source import InputError

    try:
        proved_sources(asked.rules, only_proved=False)
        if asked.md:
            description(tuple(map(load_md, asked.md)))
    except (InputError, UnprovedRulesError) as error:
        print(error, file=sys.stderr)
        return _BAD_USAGE if isinstance(error, InputError) else _FINDING
    return 0
