"""Where the 68000's time depends on the data, the figure is right for the operands that the docs state."""

from random import Random
from statistics import mean

import pytest

import egraph
from extract.emit.assembly import assemble
from extract.target.cost import Cost, Goal, summed
from extract.target.target import target_for
from extract.tiling.pricing import as_written
from judges.emulators import musashi
from judges.toolchain import oracle
from rtl.source import Source
from rtl.syntax.reader import parse_rtx
from rtl.text.files import read


def claimed_and_measured(text, operands, goal=Goal.SPEED):
    programs = as_written(parse_rtx(text), target_for("68000", goal))
    asm = assemble(programs)
    code = musashi.assemble([asm.lines], "68000")
    runs = [code.run(0, {asm.registers[100]: a, asm.registers[101]: b}).cycles for a, b in operands]
    return summed(program.cost for program in programs).cycles, mean(runs)


@pytest.mark.parametrize("code", ["ashift", "lshiftrt", "ashiftrt", "rotate"])
def test_a_variable_count_is_8(code):
    claimed, measured = claimed_and_measured(f"({code}:SI (reg:SI 100) (reg:SI 101))", [(123, 8)])
    assert claimed == measured


@pytest.mark.parametrize(
    ("text", "second_bits"),
    [
        ("(mult:HI (reg:HI 100) (reg:HI 101))", 32),
        ("(mult:SI (zero_extend:SI (reg:HI 100)) (zero_extend:SI (reg:HI 101)))", 32),
        ("(mult:SI (reg:SI 100) (reg:SI 101))", 32),
        ("(lt:QI (reg:SI 100) (reg:SI 101))", 32),
        *((f"({code}:SI (reg:SI 100) (reg:SI 101))", 16) for code in ("div", "udiv", "mod", "umod")),
        *((f"({code}:HI (reg:HI 100) (reg:HI 101))", 15) for code in ("div", "udiv", "mod", "umod")),
    ],
)
def test_the_figure_is_the_mean_for_random_operands(text, second_bits):
    rng = Random(1)
    operands = [(rng.getrandbits(32), rng.randrange(1, 1 << second_bits)) for _ in range(60)]
    claimed, measured = claimed_and_measured(text, operands, Goal.SIZE)  # So a helper, where there is one.
    assert claimed == pytest.approx(measured, rel=0.05)


@pytest.mark.parametrize("code", ["udiv", "umod"])
def test_an_inline_long_division_is_priced_for_a_word_divisor_and_a_long_quotient(code):
    claimed, measured = claimed_and_measured(f"({code}:SI (reg:SI 100) (reg:SI 101))", [(1 << 30, 1000)])
    assert claimed == measured


def test_a_goal_orders_by_its_own_measure_first():
    quick, short = Cost(8, 6), Cost(12, 4)
    assert min(quick, short, key=Goal.SPEED.score) == quick
    assert min(quick, short, key=Goal.SIZE.score) == short
    assert Goal.SPEED.score(Cost(8, 4)) < Goal.SPEED.score(quick)


@pytest.mark.parametrize("cpu", ["68000", "68020"])
def test_in_a_block_an_address_is_one_mode_only_where_gcc_accepts_it(cpu):
    index = "(plus:SI (reg/f:SI 100) (reg:SI 101))"
    scaled = "(plus:SI (mult:SI (reg:SI 101) (const_int 4)) (reg/f:SI 100))"
    mems = [
        f"(mem:{mode} (plus:SI {base} (const_int {offset})))"
        for mode in ("QI", "SI")
        for base in ("(reg/f:SI 100)", index, scaled)
        for offset in (-32769, -32768, -129, -128, 124, 125, 127, 128, 32764, 32766, 32767, 32768)
    ]
    answers = oracle.ask([parse_rtx(mem) for mem in mems], f"-m{cpu}")
    single = []
    for mem, answer in zip(mems, answers, strict=True):
        (block,) = read(Source(f"(set (reg:{mem[5:7]} 102) {mem})"))
        if len(assemble(as_written(block, target_for(cpu, Goal.SIZE))).lines) == 1:
            single.append(mem)
            assert answer.is_legal_address, mem
    assert len(single) > 20


def test_the_unread_result_of_a_divmod_costs_nothing():
    quotient, remainder = (
        f"(set (reg:SI {number}) ({code}:SI (reg:SI 100) (reg:SI 101)))"
        for number, code in ((102, "div"), (103, "mod"))
    )
    [both] = egraph.optimize(f"(parallel [{quotient} {remainder}]) (use (reg:SI 102))", asm=True)
    [alone] = egraph.optimize(quotient)
    assert both.before == both.after == alone.before
    assert both.asm.lines == ("divs.l %d1,%d0",)
