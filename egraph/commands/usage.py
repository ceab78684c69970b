"""Hints for a mistyped command line, where click has none."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import click

from rtl.spelling import choices_for, suggestion

_AS_IN_GCC = {r"-m(?:cpu=|arch=)?(\w+)": r"--cpu \1", r"-O[sz]": "--for size", r"-O\d?": "--for speed"}


def command_hint(word: str, commands: Sequence[str]) -> str:
    if os.path.isfile(word):
        return f"did you mean optimize {word}?"
    return choices_for(word, commands)


@contextmanager
def with_hints(arguments: Sequence[str]) -> Iterator[None]:
    given = [*arguments]
    try:
        yield
    except click.NoSuchOption as error:
        if error.ctx and not error.possibilities and (flag := _meant(error.option_name, given, error.ctx)):
            error.ctx.fail(f"{error.message} Did you mean '{flag}'?")
        raise
    except click.BadParameter as error:
        if error.param and isinstance(choice := error.param.type, click.Choice):
            typed = re.match(r"'(.*?)'", error.message)
            if typed and (hint := suggestion(typed[1], choice.choices, 0.6)):
                raise click.BadParameter(
                    f"{error.message.rstrip('.')}; {hint}", error.ctx, error.param
                ) from None
        raise


def _meant(refused: str, given: Sequence[str], context: click.Context) -> str:
    """click reads `-asm` as three short flags, and knows nothing of GCC's."""
    flags = [name for parameter in context.command.params for name in parameter.opts]
    word = next((word for word in given if word.startswith(refused)), refused)
    meant = [found.expand(ours) for gcc, ours in _AS_IN_GCC.items() if (found := re.fullmatch(gcc, word))]
    meant.insert(0, "--" + word.lower().lstrip("-").partition("=")[0])
    return next((each for each in meant if each.partition(" ")[0] in flags), "")
