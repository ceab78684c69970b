"""Stand-ins: programs with a compiler's name that run `egraph cc` with that compiler."""

import os
import tempfile
from pathlib import Path

from distlib.scripts import ScriptMaker

from egraph.cc import compilers, specs
from egraph.cc.configuration import SetupError
from rtl.host.cache import ROOT

_SCRIPT = """\
{mark}
import sys

sys.path[0] = {root!a}
from egraph.cc.driver import stand_in

stand_in(sys.argv[0])
"""


def make(folder: Path, word: str) -> tuple[Path, Path]:
    """The stand-in, and its compiler. A compiler that is in its place moves aside within its folder."""
    inside = [] if os.path.dirname(word) else [*compilers.programs(str(folder / word))]
    own = [path for path in inside if not _is_stand_in(Path(path))]
    named = next(compilers.programs(word), None) or next(iter(own), word)
    place = _place(folder, named)
    compiler = Path(compilers.command_for([named])[0])
    specs.builtin_specs([str(compiler)])
    folder.mkdir(parents=True, exist_ok=True)
    if not os.path.lexists(place) or _is_stand_in(place):
        _write(place, compiler)
        return place, compiler
    if not (place.exists() and (place.samefile(compiler) or place.samefile(named))):
        raise SetupError(f"{place} exists, and is not {compiler}; to put a stand-in there, give that path")
    if os.path.lexists(aside := _aside(place)):
        raise SetupError(
            f"{place} cannot move to {aside}, which exists; remove that if it is an old compiler"
        )
    place.rename(aside)
    try:
        specs.builtin_specs([str(aside)])  # A wrapper may depend on its own name.
        _write(place, aside)
    except BaseException:
        aside.rename(place)
        raise
    return place, aside


def remove(folder: Path, word: str) -> Path:
    """Undoes `make`, and gives the stand-in's path."""
    place = _place(folder, word)
    if not _is_stand_in(place):
        raise SetupError(f"{place} is not a stand-in")
    if _aside(place).exists():
        _aside(place).replace(place)
    else:
        place.unlink()
    return place


def _is_stand_in(place: Path) -> bool:
    """A link to one is the user's, as `gcc` is once `gcc-12` has a stand-in."""
    return not place.is_symlink() and bool(compilers.stood_for(str(place)))


def _place(folder: Path, compiler: str) -> Path:
    name = Path(compiler)
    if os.name == "nt":
        return folder / f"{name.stem if name.suffix.lower() in ('.exe', '.bat', '.cmd') else name.name}.exe"
    return folder / name.name


def _aside(place: Path) -> Path:
    """GCC finds its parts from its own folder, so it must stay there."""
    name = place.name.removesuffix(".exe")
    return place.with_name(f"{name}-real{place.name[len(name) :]}")


def _write(place: Path, compiler: Path) -> None:
    """As pip writes a command: a script, or on Windows an .exe, which any program can start."""
    script = _SCRIPT.format(mark=compilers.MARK + os.fsencode(compiler).hex(), root=str(ROOT))
    with tempfile.TemporaryDirectory(dir=place.parent, prefix=".egraph-") as temporary:
        maker = ScriptMaker(None, temporary)
        maker.script_template, maker.variants, maker.set_mode = script.replace("%", "%%"), {""}, True
        (made,) = maker.make("stand-in = unused:unused")
        os.replace(made, place)
