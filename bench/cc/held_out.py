"""Five programs on which nothing is ever tuned, and what each must print.

Do not profile them, or read their code to find a rule: their gains stand for those of an unseen program.
`make bench-tools` fetches their sources from Debian, and installs the programs that judge their output.
"""

import bz2
import json
import math
import random
import struct
import subprocess
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from bench.cc import inputs
from bench.cc.suite import TOOLS, WORKLOADS, Program
from judges.toolchain import gcc

GROUP = "held_out"
SOURCES = TOOLS / "sources"

_GAMES = ("9x9n10#1", "12x12n22#2")
_LUA = "api auxlib baselib code debug do func gc lex mem object opcodes parser state string strlib table "
_LUA += "tablib tm vm zio"
_GSM = "add code decode gsm_create gsm_decode gsm_encode long_term lpc preprocess rpe short_term table"
_YAML_VERSION = ['-DYAML_VERSION_STRING=""', *(f"-DYAML_VERSION_{x}=0" for x in ("MAJOR", "MINOR", "PATCH"))]

Tree = str | list["Tree"] | dict[str, "Tree"]


def programs() -> list[Program]:
    def program(
        name: str,
        folder: str,
        files: Sequence[str],
        flags: Sequence[str],
        data: Callable[[], bytes],
        expected: Callable[[], bytes],
    ) -> Program:
        sources = [SOURCES / folder / f"{file}.c" for file in files]
        flags = [f"-I{SOURCES / folder}", "-DNDEBUG", "-D__NO_CTYPE", *flags]
        return Program(name, GROUP, WORKLOADS / f"drive_{name}.c", sources, flags, data, expected)

    script, text = (WORKLOADS / "script.lua").read_bytes, partial(inputs.text, 12_000)
    return [
        program(
            "mines",
            "sgt-puzzles",
            ["mines", "tree234", "random", "misc", "malloc"],
            [],
            lambda: "".join(f"{game}\n" for game in _GAMES).encode(),
            _descriptions,
        ),
        program(
            "lua",
            "lua5.1/src",
            [f"l{name}" for name in _LUA.split()],
            ["-DLUA_CORE=", "-include", str(WORKLOADS / "lua_integers.h")],
            script,
            lambda: _host(["lua5.1", "-"], script()),
        ),
        program(
            "bunzip",
            "bzip2",
            ["bzlib", "decompress", "huffman", "crctable", "randtable"],
            ["-DBZ_NO_STDIO"],
            lambda: bz2.compress(text(), 1),
            text,
        ),
        program(
            "gsm",
            "libgsm/src",
            _GSM.split(),
            [f"-I{SOURCES / 'libgsm/inc'}", "-DSASR", "-DNeedFunctionPrototypes=1"],
            partial(_speech, ">"),
            _frames_and_samples,
        ),
        program(
            "yaml",
            "libyaml/src",
            ["api", "reader", "scanner", "parser"],
            [f"-I{SOURCES / 'libyaml/include'}", *_YAML_VERSION],
            lambda: "".join(_as_yaml(_records(), "")).encode(),
            lambda: "".join(f"{event}\n" for event in _events(_records())).encode(),
        ),
    ]


def _host(command: Sequence[str], data: bytes = b"") -> bytes:
    try:
        return subprocess.run(command, input=data, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise gcc.ToolError(f"{error}; run `make bench-tools`") from None


def _descriptions() -> bytes:
    """Each is printed after its size and a colon."""
    games = (_host(["/usr/games/sgt-mines", "--generate", "1", game]) for game in _GAMES)
    return b"".join(game.partition(b":")[2] for game in games)


def _speech(byte_order: str) -> bytes:
    """Six frames at 8 kHz: a buzz of falling pitch with breath, through two formants."""
    chance, wave = random.Random(0), [0.0] * (6 * 160)
    for at in range(len(wave)):
        wave[at] = (at % (60 + at // 160) == 0) + 0.04 * (chance.random() - 0.5)
    for hertz in (650, 1200):
        pull, last, older = 2 * 0.95 * math.cos(math.tau * hertz / 8000), 0.0, 0.0
        for at, level in enumerate(wave):
            last, older = level + pull * last - 0.95**2 * older, last
            wave[at] = last
    loudest = max(map(abs, wave))
    return struct.pack(f"{byte_order}{len(wave)}h", *(round(20_000 * level / loudest) for level in wave))


def _frames_and_samples() -> bytes:
    frames = _host(["toast", "-l", "-c"], _speech("="))
    samples = memoryview(_host(["toast", "-d", "-l", "-c"], frames)).cast("h")
    return frames + struct.pack(f">{len(samples)}h", *samples)


def _records() -> dict[str, Tree]:
    """One for each paragraph of a text."""
    records: dict[str, Tree] = {}
    for number, paragraph in enumerate(inputs.text(8_000).decode().split("\n\n")):
        words = [word for word in paragraph.split() if word.isalpha()]
        records[f"part{number}"] = {
            "size": str(len(paragraph)),
            "first": {"line": paragraph.partition("\n")[0], "words": [*words[:8]]},
            "text": paragraph,
        }
    return records


def _as_yaml(mapping: dict[str, Tree], indent: str) -> Iterator[str]:
    """In block, flow, plain, quoted and literal styles."""
    for key, value in mapping.items():
        match value:
            case dict():
                yield from (f"{indent}{key}:\n", *_as_yaml(value, indent + "  "))
            case list():
                yield f"{indent}{key}: [{', '.join(map(str, value))}]\n"
            case str() if "\n" in value.strip():
                yield from (f"{indent}{key}: |2-\n", *(f"{indent}  {line}\n" for line in value.split("\n")))
            case _:
                yield f"{indent}{key}: {value if value.isalnum() else json.dumps(value)}\n"


def _events(tree: Tree) -> list[str]:
    match tree:
        case dict():
            return ["{", *(event for key, value in tree.items() for event in (key, *_events(value))), "}"]
        case list():
            return ["[", *(event for item in tree for event in _events(item)), "]"]
    return [tree]
