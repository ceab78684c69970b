"""GCC's own simplifier, reached through the plugin in simplify.cc.

Needs Debian's gcc-m68k-linux-gnu, gcc-12-plugin-dev-m68k-linux-gnu, g++ and libgmp-dev.
"""

import os
import re
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from judges.toolchain import gcc
from rtl.expr import Rtx
from rtl.syntax.printer import show

_GCC = gcc.PREFIX + "gcc"
_SOURCE = Path(__file__).with_name("simplify.cc")


class Answer(NamedTuple):
    simplified: str
    """As `show` prints it. It is text because GCC can make what our reader refuses."""
    is_legal_address: bool | None
    """For a mem, whether the CPU has its address as written."""


def ask(expressions: Sequence[Rtx], *flags: str) -> list[Answer | None]:
    """GCC's answer for each expression, or None where it crashes. Registers are numbered below 1024."""
    answers: list[Answer | None] = []
    while len(answers) < len(expressions):
        lines, finished = _run(expressions[len(answers) :], flags, {})
        answers += map(_answer, lines)
        if not finished:
            answers.append(None)
    return answers


def recognizes(sets: Sequence[Rtx], reloaded: bool, *flags: str) -> list[bool]:
    """Whether each set is an insn of GCC's. After reload, its constraints must be met too."""
    lines, finished = _run(sets, flags, {"ORACLE_RELOADED": "1"} if reloaded else {})
    if not finished:
        raise RuntimeError(f"the oracle crashed on {show(sets[len(lines)])}")
    return [line == "\tlegal" for line in lines]


def _answer(line: str) -> Answer:
    text, legality = line.split("\t")
    return Answer(re.sub(r'("[^"]*")', r"(\1)", text), None if legality == "-" else legality == "legal")


def _run(
    expressions: Sequence[Rtx], flags: Sequence[str], settings: dict[str, str]
) -> tuple[list[str], bool]:
    with tempfile.TemporaryDirectory() as folder:
        questions, answers = Path(folder, "in"), Path(folder, "out")
        questions.write_text("".join(re.sub(r'\(("[^"]*")\)', r"\1", show(x)) + "\n" for x in expressions))
        run = subprocess.run(
            [
                _GCC,
                "-O2",
                "-fno-pic",
                *flags,
                f"-fplugin={_plugin()}",
                "-S",
                "-xc",
                "-",
                "-o",
                f"{folder}/f.s",
            ],
            input="int f(int x) { return x + 1; }",
            env={**os.environ, **settings, "ORACLE_IN": str(questions), "ORACLE_OUT": str(answers)},
            capture_output=True,
            text=True,
            check=False,
        )
        if not answers.exists():
            raise RuntimeError(f"the oracle did not start:\n{run.stderr}")
        return answers.read_text().split("\n")[:-1], run.returncode == 0


def _plugin() -> Path:
    def build(folder: Path) -> None:
        headers = gcc.tool("gcc", "-print-file-name=plugin").strip()
        options = ["-O1", "-shared", "-fPIC", "-fno-rtti", f"-I{headers}/include"]
        subprocess.run(["g++", *options, _SOURCE, "-o", folder / "oracle.so"], check=True)

    return gcc.cached("oracle", _SOURCE.read_text(), build) / "oracle.so"
