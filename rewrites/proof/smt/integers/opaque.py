"""`Bits` without multipliers and dividers, for rules that only move a product's operands about."""

from typing import Any

import z3

from rtl.semantics.symbolic import Formula, Formulas


class OpaqueProducts(Formulas):
    """Equal low bits give equal low bits of products, and equal operands give equal, bounded quotients.

    No more is known of them. So a proof here is a proof, and a model means nothing.
    """

    def __init__(self, context: Any) -> None:
        super().__init__(context)
        self.lemmas: list[Formula] = []
        self._products: list[tuple[Formula, Formula, Formula]] = []
        self._divisions: list[tuple[Formula, Formula, Formula, Formula]] = []

    def mul(self, a: Formula, b: Formula, w: int) -> Formula:
        product = self.variable(f"product{len(self._products)}", w)
        for c, d, other in self._products:
            self.lemmas += [
                self._agree((a, c), (b, d), (product, other)),
                self._agree((a, d), (b, c), (product, other)),
            ]
        self._products.append((a, b, product))
        return product

    def _agree(self, *pairs: tuple[Formula, Formula]) -> Formula:
        """The last pair has the same bits below the lowest in which another pair differs."""
        w = min(word.size() for word in pairs[0])
        first, second, last = (self.resize(a, a.size(), w) ^ self.resize(b, b.size(), w) for a, b in pairs)
        differing = first | second
        return last & ~differing & (differing - 1) == 0

    def divide(self, a: Formula, b: Formula, w: int, signed: bool, remainder: bool) -> Formula:
        if signed:
            size = self.divide(z3.If(a < 0, -a, a), z3.If(b < 0, -b, b), w, False, remainder)
            return z3.If(a < 0 if remainder else z3.Xor(a < 0, b < 0), -size, size)
        q, r = (self.variable(f"{name}{len(self._divisions)}", w) for name in ("quotient", "remainder"))
        bounds = z3.And(
            z3.ULE(q, a), z3.ULE(r, a), z3.ULT(r, b), z3.Implies(z3.ULT(a, b), z3.And(q == 0, r == a))
        )
        self.lemmas.append(z3.If(b == 0, z3.And(q == 0, r == 0), bounds))
        for other in self._divisions:
            wide = max(w, other[0].size())
            same = [
                self.resize(x, w, wide) == self.resize(y, y.size(), wide)
                for x, y in zip((a, b, q, r), other, strict=True)
            ]
            self.lemmas.append(z3.Implies(z3.And(same[:2]), z3.And(same[2:])))
        self._divisions.append((a, b, q, r))
        return r if remainder else q
