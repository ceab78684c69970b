"""Finds the calls that may return twice, by an edge that no function shows."""

import re

from rtl.flow.function import Function

_RETURNS_TWICE = re.compile(r"\*?_*(?:(?:sig)?setjmp|savectx|vfork|getcontext)(?:@.*)?")


def returns_twice(function: Function) -> str:
    """The name of a callee like `setjmp`, if it mentions one. Any later call may come back to that."""
    names = (str(x.ops[0]) for insn in function.insns() for x in insn.walk() if x.code == "symbol_ref")
    return next(filter(_RETURNS_TWICE.fullmatch, names), "")
