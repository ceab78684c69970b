"""How many low bits of each data register are read later, anywhere in a function after reload.

A demand is rounded up to a mode at every step. Code that keeps the demanded part of its outputs then needs
no more than the demanded part of its inputs, so that changes to several blocks cannot harm each other.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping

from rtl import registers
from rtl.expr import Rtx, place_of
from rtl.facts import unknown
from rtl.facts.domain import tighten
from rtl.flow_facts import State, Value
from rtl.modes import INT_BITS
from rtl.operators import SHIFTS
from rtl.program import Known
from rtl.steps import Step, StepBlock

Demand = dict[int, int]
"""8, 16 or 32 for each data register that is live."""

MODES = {8: "QI", 16: "HI", 32: "SI"}
_WHOLE = 32
_UPWARD = frozenset(
    {"plus", "minus", "mult", "neg", "not", "ior", "xor", "zero_extend", "sign_extend", "truncate"}
)
"""No bit of the result depends on a higher bit of an operand."""


def on_exit(blocks: Mapping[int, StepBlock], at_return: Demand) -> dict[int, Demand]:
    """The demand at the end of each block."""
    found: dict[int, Demand] = {}
    predecessors = defaultdict(list)
    for index, block in blocks.items():
        found[index] = dict(at_return) if any(edge.target not in blocks for edge in block.edges) else {}
        if not block.edges or any(edge.kind == "abnormal" for edge in block.edges):
            found[index] = dict.fromkeys(block.live_out.intersection(registers.DATA), _WHOLE)
        for edge in block.edges:
            predecessors[edge.target].append(index)
    work = dict.fromkeys(blocks)
    while work:
        index, _ = work.popitem()
        demand = dict(found[index])
        for step in reversed(blocks[index].insns):
            retreat(demand, step)
        for earlier in predecessors[index]:
            for number, bits in demand.items():
                if bits > found[earlier].get(number, 0):
                    found[earlier][number], work[earlier] = bits, None
    return found


def retreat(demand: Demand, step: Step) -> None:
    """Turn the demand after the step into that before it."""
    after = dict(demand)
    for number in step.kills:
        demand.pop(number, None)
    if not step.pattern or step.is_asm:
        for number, bits in step.reads.items():
            _need(demand, number, bits)
        return
    for x in step.sets:
        place = place_of(x)
        if place.code == "reg" and place.number in registers.DATA:
            bits = after.get(place.number, 1)
            if bits <= INT_BITS[place.mode] and step.pattern is x:
                demand.pop(place.number, None)
            _read(demand, x[1], bits)
        else:
            _read(demand, x, _WHOLE)


def _need(demand: Demand, number: int, bits: int) -> None:
    if number in registers.DATA:
        demand[number] = max(demand.get(number, 0), 8 if bits <= 8 else 16 if bits <= 16 else _WHOLE)


def _read(demand: Demand, x: Rtx, bits: int) -> None:
    """Note what the low `bits` of `x` depend on."""
    bits = min(bits, INT_BITS.get(x.mode, 64))
    constant = (
        x[1].number if len(x.ops) == 2 and isinstance(x.ops[1], Rtx) and x[1].code == "const_int" else None
    )
    if x.code == "reg":
        _need(demand, x.number, bits)
    elif x.code == "and" and constant is not None:
        _read(demand, x[0], (constant & ((1 << bits) - 1)).bit_length())
    elif x.code in SHIFTS:
        known = constant is not None and 0 <= constant < _WHOLE
        distance = constant if constant is not None and known else 0
        if x.code == "ashift":
            _read(demand, x[0], bits - distance if bits > distance else 1)
        else:
            _read(demand, x[0], bits + distance if known and x.code.endswith("shiftrt") else 64)
        _read(demand, x[1], 6)  # The CPU takes a count modulo 64.
    else:
        for y in x.children():
            _read(demand, y, bits if x.code in _UPWARD or x.code == "and" else 64)


def reliable(state: State, live: Collection[int], demanded: Demand, reloaded: bool) -> dict[int, Known]:
    """Other changes keep only the bits that are demanded, so only those may be relied on."""
    found = {}
    for number, value in state.items():
        if number in live:
            if reloaded and number in registers.DATA and demanded.get(number, 0) < INT_BITS[value.mode]:
                if number not in demanded:
                    continue
                value = Value(MODES[demanded[number]], value.read_as(MODES[demanded[number]]))
            if (facts := tighten(value.facts, INT_BITS[value.mode])) != unknown(value.mode):
                found[number] = Known(value.mode, *facts)
    return found
