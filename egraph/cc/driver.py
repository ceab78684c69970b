"""Runs GCC with our specs.

A build starts it for each file. So a usual run, here and in all that this imports, does without `re`,
`typing`, `pathlib` and `subprocess`, which take twice as long to import as Python does to start.
"""

import marshal
import os
import sys
import zlib
from collections.abc import Mapping, Sequence

from egraph.cc import compilers, configuration, relay, sharing, specs
from egraph.cc.configuration import SetupError
from egraph.cc.filter import COUNTER, write_file
from egraph.cc.folders import dismiss_idle_workers, run_folder, temporary_folder
from rtl.host import programs
from rtl.host.slots import jobserver_in

_BAD_USAGE, _FINDING = 2, 1
_NO_CODE = ("-E", "-M", "-MM", "-fsyntax-only", "--version", "--target-help", "-###")
_QUESTIONS = (
    "-print-",
    "--print-",
    "--help",
    "-dumpversion",
    "-dumpfullversion",
    "-dumpmachine",
    "-dumpspecs",
)
_PROBES = r"(^|[/\\])(conftest\.c\w*$|CMake\w+CompilerId\.|cmTC_\w+\.dir[/\\]|meson-private[/\\])"
"""The files with which Autoconf, CMake and Meson try a compiler."""
_IN_PROBES = ("conftest", "CMake", "cmTC_", "meson-private")
_FOR_ANOTHER_TOOL = ("-Xlinker", "-Xassembler", "-Xpreprocessor")


def stand_in(path: str) -> None:
    """The whole program of the stand-in at this path."""
    programs.end_on_interrupt()
    end_with(compile_with(sys.argv[1:], os.path.abspath(path)))


def end_with(status: int) -> None:
    """Ends the process, without the time that Python takes to free its modules."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    os._exit(status)


def compile_with(arguments: list[str], compiler: str = "") -> int:
    """The exit status. If a signal ends GCC, it ends this process too."""
    try:
        if not compiler and arguments and compilers.names_a_compiler(arguments[0]):
            compiler, *arguments = arguments
        status = _compile(compiler, arguments)
    except SetupError as error:
        print(f"egraph: {error}", file=sys.stderr)
        return _BAD_USAGE
    except OSError as error:
        print(f"egraph: {error.filename or 'cannot start GCC'}: {error.strerror}", file=sys.stderr)
        return _BAD_USAGE
    if -status in programs.ENDINGS:
        programs.end_by(-status)
    return status if status >= 0 else 128 - status


def _compile(compiler: str, arguments: Sequence[str]) -> int:
    callers = os.environ.get(compilers.CALLERS)
    given = configuration.given_settings(os.environ)
    asked = configuration.read(sharing.with_clients_settings(given, arguments))
    found = compilers.command_for([compiler] if compiler else asked.get("gcc", ()))
    os.environ[compilers.CALLERS] = os.pathsep.join(filter(None, [callers, found[0]]))
    gcc = compilers.as_typed(found)
    if callers:  # The run above this one has added our specs.
        return _run([*gcc, *arguments], {})
    for warning in configuration.unknown_variables(os.environ):
        print(f"egraph: warning: {warning}", file=sys.stderr, flush=True)
    if sharing.DIGEST in arguments:
        from egraph.cc.settings import BuildSettings

        print(sharing.identity(found, BuildSettings(**asked)))
        return 0
    sharing.check_ccache(arguments)
    if asked.get("max_changes") == 0 or not _makes_code(arguments):
        status = _run([*gcc, *arguments], {})
        if status == 0 and "-E" in arguments:
            from egraph.cc.settings import BuildSettings

            sharing.mark_preprocessed(found, BuildSettings(**asked), arguments)
        return status
    return _check_files(asked.get("rules", ()), asked.get("md", ())) or _run_with_specs(gcc, arguments, asked)


def _run_with_specs(gcc: Sequence[str], arguments: Sequence[str], asked: Mapping[str, object]) -> int:
    os.environ["CCACHE_DISABLE"] = "1"  # A ccache behind us could not see our settings.
    folder = temporary_folder()
    workers = os.path.join(folder, _installation())
    with run_folder(folder, marshal.dumps((workers, dict(asked), jobserver_in(os.environ)))) as run:
        ours, text = os.path.join(run, "specs"), specs.specs_for(gcc, relay.start(run))
        write_file(ours, text.encode(errors="surrogateescape"))
        write_file(os.path.join(run, COUNTER), b"0")
        environment = specs.environment(run)
        if asked.get("report") or asked.get("max_changes"):
            # A link's partitions then take turns, so that numbers repeat.
            environment["GNUMAKEFLAGS"] = "--eval=.NOTPARALLEL:"
        status = _run([*gcc, f"-specs={specs.name_for_gcc(ours)}", *_without_pipe(arguments)], environment)
    if status < 0:
        dismiss_idle_workers(workers)
    return status


def _without_pipe(arguments: Sequence[str]) -> list[str]:
    """With it, the assembler makes an empty object before we search, which a killed build would leave."""
    pairs = zip(["", *arguments], arguments, strict=False)
    return [x for before, x in pairs if x != "-pipe" or before in ("-o", *_FOR_ANOTHER_TOOL)]


def _run(command: Sequence[str], environment: Mapping[str, str]) -> int:
    """Runs GCC, which keeps our descriptors, for make's job server and for names such as /dev/fd/3."""
    return programs.run(command, {**os.environ, **environment})


def _installation() -> str:
    """A digest that names the workers, which runs share if they have the same code and the same cache."""
    cache = [os.environ.get(name) for name in ("XDG_CACHE_HOME", "HOME", "LOCALAPPDATA")]
    return f"{zlib.crc32(ascii([os.path.abspath(__file__), sys.executable, cache]).encode()):08x}"


def _makes_code(arguments: Sequence[str]) -> bool:
    own = [*compilers.switches(arguments, _FOR_ANOTHER_TOOL)]
    is_question = any(x in _NO_CODE or x.startswith(_QUESTIONS) or _is_probe(x) for x in own)
    return own != ["-v"] and not is_question


def _is_probe(argument: str) -> bool:
    if not any(word in argument for word in _IN_PROBES):
        return False
    import re

    return bool(re.search(_PROBES, argument))


def _check_files(rules: Sequence[str], md: Sequence[str]) -> int:
    """A fault in a user's rules or machine description stops the build, as it does `optimize`."""
    if not (rules or md):
        return 0
    from egraph.jobs.user_rules import UnprovedRulesError, proved_sources
    from extract.target.load import description
    from rtl.md.files import load_md
    from rtl.source import InputError

    try:
        proved_sources(rules, only_proved=False)
        if md:
            description(tuple(map(load_md, md)))
    except (InputError, UnprovedRulesError) as error:
        print(error, file=sys.stderr)
        return _BAD_USAGE if isinstance(error, InputError) else _FINDING
    return 0
