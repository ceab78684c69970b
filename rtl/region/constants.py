"""The constants that a block leaves in registers, on which the time of a shift or a multiply depends."""

from collections.abc import Mapping, Sequence

from rtl import registers
from rtl.facts.registers import RegisterFacts
from rtl.flow.facts import assigned
from rtl.insn import dataflow
from rtl.insn.liftable import plain_sets
from rtl.operators import SHIFTS
from rtl.program import Region, parts

_TIMED = SHIFTS | {"mult"}


def has_variable_time(block: Region) -> bool:
    return any(x.code in _TIMED and x[1].code != "const_int" for x in parts(block))


def constants_before(block: Region) -> Sequence[Mapping[int, RegisterFacts]]:
    """For each insn; or for none, if no price in the block depends on them."""
    if not has_variable_time(block):
        return ()
    state = {**block.known, **block.constants}
    found = []
    for insn in block.insns:
        found.append({n: x for n, x in state.items() if x.facts.constant is not None})
        _, kills, writes = dataflow.access(insn)
        if insn.kind == "call_insn":  # This is only a price, so the convention is trusted.
            writes = kills.union(registers.CALL_USED)
        state = assigned(state, plain_sets(insn) if insn.executed else (), [*writes])
    return found
