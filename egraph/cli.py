"""The command line: finds the command, and turns what goes wrong into a message and an exit status."""

import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

import click

from rtl.host.processes import collect_rarely
from rtl.source import InputError
from rtl.spelling import choices_for

COMMANDS = (
    "optimize",
    "canon",
    "check",
    "compare",
    "misses",
    "explain",
    "viz",
    "rules",
    "recog",
    "cc",
    "shims",
    "report",
    "asm",
    "verify",
)
BAD_INPUT = 2
CLOSED_PIPE = 141
"""What a shell says of a program that SIGPIPE has ended."""
_AS_IN_GCC = {
    r"-m(?:cpu=|arch=)(\w+)|-m(\d\w+|cpu32|cfv4e)": r"--cpu \1\2",
    r"-O[sz]": "--for size",
    r"-O\d?": "--for speed",
    r"(-[IDUfm]\S*|-std=\S+)": r"--cflags \1",
}


@contextmanager
def _reported() -> Iterator[None]:
    try:
        yield
        return
    except InputError as error:
        message = str(error)
    except BrokenPipeError:
        message = ""
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        message = f"egraph: {place}{error.strerror or error}"
    except MemoryError:
        message = "egraph: out of memory"
    with suppress(OSError):
        click.echo(message, err=True, nl=bool(message))
    _drop_unwritable()
    raise click.exceptions.Exit(BAD_INPUT if message else CLOSED_PIPE)


def _drop_unwritable() -> None:
    """What is still buffered would fail again when Python exits."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _meant(refused: str, given: Sequence[str], command: click.Command) -> str:
    """The flag that was meant. click reads `-asm` as three short flags, and knows nothing of GCC's."""
    flags = [name for parameter in command.params for name in parameter.opts]
    word = next((word for word in given if word.startswith(refused)), refused)
    meant = [found.expand(ours) for gcc, ours in _AS_IN_GCC.items() if (found := re.fullmatch(gcc, word))]
    meant.insert(0, "--" + word.lower().lstrip("-").partition("=")[0])
    return next((each for each in meant if each.partition(" ")[0] in flags), "")


class _Commands(click.Group):
    """A group that imports each command only when it is asked for."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _reported():  # This prints `--help`.
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        given = [*ctx.args]
        try:
            with _reported():
                return super().invoke(ctx)
        except click.NoSuchOption as error:
            inner = None if error.possibilities else error.ctx
            if inner and (flag := _meant(error.option_name, given, inner.command)):
                inner.fail(f"{error.message} Did you mean '{flag}'?")
            raise

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"egraph.commands.{cmd_name}"), cmd_name)
        return command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if (word := args[0]) not in COMMANDS and not ctx.resilient_parsing:
            hint = f"did you mean optimize {word}?" if os.path.isfile(word) else choices_for(word, COMMANDS)
            ctx.fail(f"No such command {word[:60]!r}; {hint}")
        return super().resolve_command(ctx, args)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="rtl-egraph")
def main() -> None:
    """Optimize GCC's RTL for m68k by equality saturation."""
    collect_rarely()
