"""The meaning of RTL as Z3 formulas over bit-vectors."""

from typing import Any, TypeAlias

import z3

Formula: TypeAlias = Any
"""A `z3.BitVecRef`, or a `z3.BoolRef` for a condition."""


def _binary(make: Any) -> Any:
    """A method of `Formulas`, for one of Z3's operators."""
    return lambda self, a, b, w: self._word(make, a, b)


class Formulas:
    """`rtl.meaning.Bits` on Z3's bit-vectors. A value that RTL leaves open is an uninterpreted function.

    A context of its own makes the solver's work independent of the formulas that were built before.
    """

    def __init__(self, context: Any = None) -> None:
        self.context = context or z3.main_ctx()
        self._constants: dict[tuple[int, int], Formula] = {}

    def variable(self, name: str, w: int) -> Formula:
        return z3.BitVec(name, w, self.context)

    def const(self, value: int, w: int) -> Formula:
        key = (value & ((1 << w) - 1), w)
        if key not in self._constants:
            self._constants[key] = z3.BitVecVal(*key, self.context)
        return self._constants[key]

    # Z3's operators check and coerce their operands, which takes several times as long as making the term.
    def _word(self, make: Any, *args: Formula) -> Formula:
        return z3.BitVecRef(make(self.context.ref(), *[arg.ast for arg in args]), self.context)

    def _truth(self, make: Any, a: Formula, b: Formula) -> Formula:
        return z3.BoolRef(make(self.context.ref(), a.ast, b.ast), self.context)

    add, sub, mul = _binary(z3.Z3_mk_bvadd), _binary(z3.Z3_mk_bvsub), _binary(z3.Z3_mk_bvmul)
    and_, or_, xor = _binary(z3.Z3_mk_bvand), _binary(z3.Z3_mk_bvor), _binary(z3.Z3_mk_bvxor)
    shl, lshr, ashr = _binary(z3.Z3_mk_bvshl), _binary(z3.Z3_mk_bvlshr), _binary(z3.Z3_mk_bvashr)

    def divide(self, a: Formula, b: Formula, w: int, signed: bool, remainder: bool) -> Formula:
        if signed:
            return self._word(z3.Z3_mk_bvsrem if remainder else z3.Z3_mk_bvsdiv, a, b)
        return self._word(z3.Z3_mk_bvurem if remainder else z3.Z3_mk_bvudiv, a, b)

    def resize(self, a: Formula, w: int, to: int, signed: bool = False) -> Formula:
        if to == w:
            return a
        if to < w:
            return z3.BitVecRef(z3.Z3_mk_extract(self.context.ref(), to - 1, 0, a.ast), self.context)
        extend = z3.Z3_mk_sign_ext if signed else z3.Z3_mk_zero_ext
        return z3.BitVecRef(extend(self.context.ref(), to - w, a.ast), self.context)

    def equal(self, a: Formula, b: Formula, w: int) -> Formula:
        return self._truth(z3.Z3_mk_eq, a, b)

    def less(self, a: Formula, b: Formula, w: int, signed: bool) -> Formula:
        return self._truth(z3.Z3_mk_bvslt if signed else z3.Z3_mk_bvult, a, b)

    def choose(self, condition: Formula, a: Formula, b: Formula) -> Formula:
        return self._word(z3.Z3_mk_ite, condition, a, b)

    def unknown_if(
        self, condition: Formula, name: str, a: Formula, w: int, to: int, otherwise: Formula
    ) -> Formula:
        sorts = (z3.BitVecSort(w, self.context), z3.BitVecSort(to, self.context))
        return self.choose(condition, z3.Function(f"{name}.{w}.{to}", *sorts)(a), otherwise)
