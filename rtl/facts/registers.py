"""What is known of a register."""

from typing import NamedTuple

from rtl.facts.domain import Facts
from rtl.facts.operators import transfer
from rtl.modes import INT_BITS


class RegisterFacts(NamedTuple):
    """What is known of a register's low part. Above `mode` it may hold anything."""

    mode: str
    facts: Facts

    def read_as(self, mode: str) -> Facts:
        if mode == self.mode:
            return self.facts
        op = "truncate" if INT_BITS[mode] < INT_BITS[self.mode] else "paradoxical"
        return transfer(op, mode, [self.facts], [self.mode])
