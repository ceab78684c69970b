"""`optimize --asm` gives each CPU code that assembles for it and runs right."""

import pytest

import egraph
from egraph.search.options import Options
from extract.target.load import description
from judges.generators import generate
from judges.optimizer import trial
from judges.optimizer.hardware import try_on_hardware
from rtl.source import Source
from rtl.syntax.reader import parse_rtx
from rtl.text.files import read

OTHERS = [cpu for cpu in description().cpus if cpu not in {options.cpu for options in trial.SETTINGS}]
BINARY = "plus minus mult div umod and xor ashift lshiftrt ashiftrt rotate smin umax eq lt gtu"


def judged(jobs, cpu):
    results = trial.optimized(jobs, Options(cpu=cpu, asm=True))
    hardware = try_on_hardware(jobs, results, cpu)
    assert hardware.faults == []
    assert [result.asm_error for result in results if not result.asm] == []
    return results


@pytest.mark.parametrize("cpu", OTHERS)
def test_random_expressions(cpu):
    judged([generate.expression(n, 3) for n in range(OTHERS.index(cpu), 60, len(OTHERS))], cpu)


@pytest.mark.parametrize(("cpu", "mode"), [("coldfire", "QI"), ("5206", "HI")])
def test_coldfire_computes_on_bytes_and_words(cpu, mode):
    operands = f"(reg:{mode} 100) (reg:{mode} 101)"
    judged([parse_rtx(f"({code}:{mode} {operands})") for code in BINARY.split()], cpu)


def test_the_scratches_of_a_branch_are_not_its_operands():
    (block,) = read(Source("(set (pc) (if_then_else (lt (reg:HI 100) (reg:HI 101)) (label_ref 7) (pc)))"))
    (result,) = judged([block], "coldfire")
    written = {line.rpartition(",")[2] for line in result.asm.lines if line.startswith("move")}
    assert len(written) == 2 and written.isdisjoint(f"%{name}" for name in result.asm.registers.values())


@pytest.mark.parametrize(
    ("cpu", "rtl", "line"),
    [
        ("cfv4", "(zero_extend:SI (mem:QI (reg/f:SI 100)))", "mvz.b (%a0),%d0"),
        ("5208", "(bswap:SI (reg:SI 100))", "byterev.l %d0"),
        ("coldfire", "(umod:SI (reg:SI 100) (reg:SI 101))", "remu.l %d1,%d2:%d0"),
    ],
)
def test_a_cpus_own_instructions_are_used(cpu, rtl, line):
    assert egraph.optimize(rtl, cpu=cpu, asm=True)[0].asm.lines == (line,)


def test_tables_without_a_comparison_are_bad_input(tmp_path):
    (path := tmp_path / "t.md").write_text('(define_timing "68000" "mine" [(row "cmp.?" "*" "-")])')
    with pytest.raises(egraph.InputError, match="no instructions that load or compare"):
        egraph.optimize("(lt:SI (reg:SI 100) (reg:SI 101))", cpu="68000", md=[path])


def test_a_cpu_traps_on_odd_addresses_unless_it_says_otherwise():
    machine = description((Source('(define_cpu "board" "TARGET_WORD_INDEX")', "board.md"),))
    strict = {cpu for cpu in machine.cpus if machine.flags(cpu)["TARGET_STRICT_ALIGNMENT"]}
    assert strict == {"68000", "68010", "cpu32", "board"}
