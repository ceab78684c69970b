"""What the user asks of a compilation. A new setting needs a field here, and a reader in `configuration`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from egraph.cc import configuration


class BuildSettings(NamedTuple):
    """Each setting, with its default."""

    gcc: tuple[str, ...] = ()
    report: str = ""
    rules: tuple[str, ...] = ()
    md: tuple[str, ...] = ()
    linger: int = 20
    """The seconds for which an idle worker waits."""
    jobs: int = 0
    """The most processes for one file. With 0, that is one for each idle core."""
    effort: str = "normal"
    max_changes: int | None = None
    verify: bool = False
    scope: str = "function"
    search: str = "saturate"
    only: tuple[str, ...] = ()
    """Patterns, as in a shell, of the only functions to search. None at all stands for every function."""
    skip: tuple[str, ...] = ()

    def portable(self) -> dict[str, Any]:
        """Those that decide the code and name no file or program, and so mean the same anywhere."""
        local = ("gcc", "report", "rules", "md", "linger", "jobs")
        return {name: value for name, value in self._asdict().items() if name not in local}


def from_environment(environment: Mapping[str, str]) -> BuildSettings:
    return BuildSettings(**configuration.read(configuration.given_settings(environment)))
