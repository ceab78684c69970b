"""The options that the benchmarks of `egraph cc` share."""

from collections.abc import Sequence

import click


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
jobs_option = click.option("--jobs", type=click.IntRange(1), default=1, show_default=True)
