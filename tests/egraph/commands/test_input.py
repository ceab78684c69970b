"""RTL, rule files and machine descriptions as people save, type and mistype them."""

import re
import resource
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from egraph.cli import main
from tests.paths import ROOT, SAMPLES

EXAMPLES = ROOT / "examples"
RULES = """/* gone: café. */
#define TWICE(x) \\
  (us_minus x x)
(for m (SI HI)
 (simplify (ss_plus:m TWICE(@x) 16) (const_int 16)))
(simplify (us_minus:SI @x @x) 0)
"""
CASES = {
    "typed": ("in.rtl", (EXAMPLES / "block.rtl").read_text(), ["optimize", "--asm", "--json"]),
    "dump": ("in.combine", (SAMPLES / "gcc6.dump").read_text(), ["recog"]),
    "rules": ("in.pd", RULES, ["rules", "prove"]),
    "costs": ("in.md", (EXAMPLES / "costs.md").read_text(), ["recog", EXAMPLES / "insns.rtl", "--md"]),
    "machine": ("in.md", (EXAMPLES / "machine.md").read_text(), ["recog", EXAMPLES / "insns.rtl", "--md"]),
}
SAVED = {
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Latin-1": lambda text: f"{text};; café\n".encode("latin-1"),
    "tabs": lambda text: re.sub(r" +(?=[(\[@])|(?m:^ +)", "\t", text).encode(),
    "no-break spaces": lambda text: text.replace(" ", "\N{NO-BREAK SPACE}").encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "hex": lambda text: re.sub(r"(?<=const_int )\d+", lambda n: hex(int(n[0])), text).encode(),
    "lower-case modes": lambda text: re.sub(r"\b[QHS]I\b", lambda mode: mode[0].lower(), text).encode(),
    "annotations": lambda text: re.sub(r"(const_int \d+)\)", r"\1 [0x10])", text).encode(),
}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def run(*arguments, text=None):
    return CliRunner().invoke(main, [*map(str, arguments)], input=text, catch_exceptions=False)


@pytest.mark.parametrize("kind", CASES)
def test_a_file_gives_the_same_result_however_it_is_saved(kind):
    name, text, command = CASES[kind]

    def outcome(data):
        Path(name).write_bytes(data)
        done = run(*command, name)
        return done.exit_code, done.output

    clean = outcome(text.encode())
    assert clean[0] == 0 and clean[1]
    assert {how: found for how, save in SAVED.items() if (found := outcome(save(text))) != clean} == {}


def pattern(source, kind="define_insn"):
    return f'({kind} "x" [(set (match_operand:SI 0 "" "=d") ({source} (match_dup 0)))] "" "neg.l %0")'


@pytest.mark.parametrize(
    ("command", "text", "meant"),
    [
        ("canon -", "(ngeg:SI (reg:SI 100))", "neg"),
        ("canon -", "(add:SI (reg:SI 100) (reg:SI 101))", "plus"),
        ("canon -", "(neg:S1 (reg:SI 100))", "SI"),
        ("canon -", "(reg/vf:SI 100)", "/v/f"),
        ("rules list -", "(simplfy (plus @x 0) @x)", "simplify"),
        ("rules list -", "(simplify (pluss @x 0) @x)", "plus"),
        ("rules list -", "(simplify (plus:S1 @x 0) @x)", "SI"),
        ("rules list -", "(simplify (plus @x integer_zerp) @x)", "integer_zerop"),
        (
            "rules prove -",
            "(simplify (mult @x integer_pow2p@c) (ashift @x { exact_log (@c); }))",
            "exact_log2",
        ),
        ("check -", pattern("ngeg:SI"), "neg"),
        ("check -", pattern("neg:SI", "define_isnn"), "define_insn"),
        ("recog index.rtl --md -", pattern("neg:S1"), "SI"),
        ("optimize index.rtl --md -", pattern("ngeg:SI"), "neg"),
        ("optimise", "", "optimize"),
        ("index.rtl", "", "optimize index.rtl"),
        ("optimize indx.rtl", "", "index.rtl"),
        ("optimize index.rtl --verfy", "", "--verify"),
        ("optimize index.rtl -asm", "", "--asm"),
        ("optimize index.rtl -m68000", "", "--cpu 68000"),
        ("optimize index.rtl --cpu 68O20", "", "68020"),
        ("optimize index.rtl --for sped", "", "speed"),
    ],
)
def test_a_slip_gets_did_you_mean(command, text, meant):
    Path("index.rtl").write_bytes((EXAMPLES / "index.rtl").read_bytes())
    outcome = run(*command.split(), text=text)
    assert outcome.exit_code == (1 if "prove" in command else 2)
    assert re.search(rf"[Dd]id you mean (one of: )?'?{meant}\b", outcome.output)


def test_a_wrong_number_for_a_register_is_not_blamed_on_the_target():
    assert "%d0 is register 0, not 8" in run("canon", "-", text="(reg:SI 8 %d0)").stderr


def cap_memory():
    resource.setrlimit(resource.RLIMIT_AS, (256 << 20, 256 << 20))
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))


MANY = 100_000
MACROS = "".join(f"#define M{n + 1} M{n} M{n}\n" for n in range(40))
ITERATORS = "".join(f"(define_mode_iterator I{n} [QI HI SI])" for n in range(30))
PAST_LIMITS = {
    "nesting.rtl": ("(neg:SI " * MANY, "nest more than 500"),
    "nesting.pd": ("(simplify " + "(neg " * MANY, "more than 64"),
    "nesting.md": ("(define_insn " + "[" * MANY, "more than 100"),
    "nesting-in-c.pd": (f"(simplify @x {{ {'(' * MANY}1{')' * MANY}; }})", "nest"),
    "flags.md": (f"(reg{'/v' * MANY}x)", "reg/v"),
    "number.rtl": (f"(const_int {'9' * MANY})", "more than 100 digits"),
    "number.pd": (f"(simplify (plus @x {'9' * MANY}) @x)", "more than 100 digits"),
    "number.md": (f"(define_constants [(A {'9' * MANY})])", "more than 100 digits"),
    "macros.pd": (MACROS + "M40", "macro"),
    "iterators.md": (f"{ITERATORS}(define_insn [{''.join(f'(pc:I{n})' for n in range(30))}])", "4096"),
    "size.rtl": (1 << 30, "larger than 256 MB"),
    "size.pd": (200 << 20, "larger than 4 MB"),
    "size.md": (200 << 20, "larger than 4 MB"),
}


@pytest.mark.parametrize("name", PAST_LIMITS)
def test_input_past_a_limit_is_refused_briefly_and_in_little_memory(name):
    content, message = PAST_LIMITS[name]
    with open(name, "w") as file:
        file.truncate(content) if isinstance(content, int) else file.write(content)
    command = {".rtl": ["optimize"], ".pd": ["rules", "prove"], ".md": ["check"]}[Path(name).suffix]
    done = subprocess.run(
        [sys.executable, "-m", "egraph", *command, Path(name).resolve()],
        cwd=ROOT,
        preexec_fn=cap_memory,
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert name in done.stderr and message in done.stderr and len(done.stderr) < 600
