"""The torture harness tells a miscompile from a test that GCC fails, and finds the change at fault."""

import json
from dataclasses import replace

from click.testing import CliRunner

from bench.cc import torture as command
from judges.programs import torture
from judges.toolchain.compilers import GCC, Compiler

# Stands in for `egraph cc`. It reports five changes, of which the third defines BROKEN.
FAULTY = """
limit=${EGRAPH_MAX_CHANGES:-5}
for number in $(seq $limit); do echo "{\\"function\\": \\"f$number\\"}" >> "$EGRAPH_REPORT"; done
echo "t.c: warning: egraph: it failed" >&2
[ $limit -ge 3 ] && set -- -DBROKEN "$@"
exec m68k-linux-gnu-gcc "$@"
"""
FAULTY_CC = Compiler(["sh", "-c", FAULTY, "cc"])


def program(text, folder):
    (folder / "t.c").write_text(text)
    return torture.Test("t", folder / "t.c", torture.SETTINGS[0])


def test_a_miscompile_is_bisected(tmp_path):
    verdict = torture.judge(program("int main() {\n#ifdef BROKEN\nreturn 1;\n#endif\n}", tmp_path), FAULTY_CC)
    assert (verdict.result, verdict.reason, verdict.changes) == ("failed", "exits with status 1", 5)
    assert verdict.culprit == {"number": 3, "function": "f3"}
    assert verdict.warnings == ["t.c: warning: egraph: it failed"]


def test_what_fails_with_gcc_alone_is_excluded(tmp_path):
    assert torture.judge(program("int main() { return 1; }", tmp_path), FAULTY_CC).result == "excluded"


def test_a_wrong_checksum_fails():
    test = torture.arithmetic_test(0, torture.SETTINGS[0])
    assert torture.judge(replace(test, flags=[*test.flags, "-O0"]), GCC).result == "passed"
    wrong = Compiler([*GCC.command, "-Dshort=char"])
    assert torture.judge(test, wrong).reason.startswith("prints 'f")


def test_a_compiler_that_hangs_fails(tmp_path):
    hanging = Compiler(["sh", "-c", "sleep 1000; true"])
    built = hanging.compile([], tmp_path, 0.2)
    assert (built.process.status, built.process.errors) == (None, "no end after 0.2 s")


def test_options_for_other_targets_are_left_out():
    assert torture.torture_test("20040409-1w", ["-O2"]).flags == ["-O2", "-fwrapv"]
    assert torture.torture_test("990413-2", ["-O2"]).flags == ["-O2"]
    assert torture.torture_test("20101011-1", ["-O2"]).flags == ["-O2", "-fnon-call-exceptions"]


def test_a_run_resumes_and_tries_failures_again(tmp_path, monkeypatch):
    results = tmp_path / "results.jsonl"

    def run(compiler, *names):
        monkeypatch.setattr(command, "egraph_cc", lambda settings: compiler)
        return CliRunner().invoke(command.main, [*names, "--results", str(results)])

    assert run(GCC, "20000112-1").exit_code == 0
    results.write_text(results.read_text() + '{"name": "cut sho')
    broken = run(Compiler(["false"]), "20000112-1", "20000113-1")
    assert broken.exit_code == 1 and "1 passed, 1 failed" in broken.output
    assert "2 passed, 0 failed" in run(GCC, "20000112-1", "20000113-1").output
    assert [json.loads(line)["result"] for line in results.open()] == ["passed", "failed", "passed"]
