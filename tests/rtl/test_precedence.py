"""Operand precedence, against the order that GCC gives."""

from itertools import permutations

from judges.toolchain import oracle
from rtl.expr import Rtx
from rtl.precedence import precedence
from rtl.syntax.printer import show
from rtl.syntax.reader import parse_rtx

BINARY = "mult smin us_mult ss_plus umul_highpart minus div ashift rotate ss_minus eq lt"
OPERANDS = [
    *(f"({code}:SI (reg:SI 100) (reg:SI 101))" for code in BINARY.split()),
    *(f"({code}:SI (reg:SI 102))" for code in ("neg", "not", "abs", "mem", "mem/f")),
    "(sign_extend:SI (reg:HI 103))",
    "(subreg:SI (reg:DI 104) 4)",
    "(subreg:SI (div:DI (reg:DI 104) (reg:DI 105)) 4)",
    "(reg:SI 106)",
    "(reg/f:SI 107)",
    '(symbol_ref:SI ("a"))',
    '(const:SI (plus:SI (symbol_ref:SI ("a")) (const_int 4)))',
    "(const_int 5)",
]


def test_every_pair_is_ordered_as_gcc_orders_it() -> None:
    pairs = list(permutations(map(parse_rtx, OPERANDS), 2))
    answers = oracle.ask([Rtx("smul_highpart", "SI", pair) for pair in pairs])
    for pair, answer in zip(pairs, answers, strict=True):
        ours = Rtx("smul_highpart", "SI", tuple(sorted(pair, key=precedence, reverse=True)))
        assert answer and answer.simplified == show(ours)
