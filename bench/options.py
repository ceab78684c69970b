"""The options that several measures share."""

from collections.abc import Callable, Sequence

import click
from click.decorators import FC


def _settings(context: click.Context, parameter: click.Parameter, given: Sequence[str]) -> dict[str, str]:
    if not all("=" in setting for setting in given):
        raise click.BadParameter("write NAME=VALUE")
    return dict(setting.split("=", 1) for setting in given)


settings_option = click.option(
    "--env",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_settings,
    help="A variable for `egraph cc`. Repeatable.",
)
cpus_option = click.option("--cpu", "cpus", multiple=True, help="Repeatable. All of them by default.")


def jobs_option(default: int = 1) -> Callable[[FC], FC]:
    return click.option("--jobs", type=click.IntRange(1), default=default, help="How many processes.")
