"""§1 to §3 and §10: the order of operands, and chains of one operator."""

from rewrites.gcc_order.expressions import constant, out_of_order, pending, value_of
from rewrites.gcc_order.notation import SimplifierView, rule
from rtl.expr import Rtx
from rtl.modes import INT_BITS
from rtl.operators import ASSOCIATIVE, COMMUTATIVE, COMPARISONS, CONSTANTS, EXTRACTS, SHIFTS, SWAPPED
from rtl.well_formed import natural_mode

_COMMUTATIVE = "|".join(sorted(COMMUTATIVE - COMPARISONS))
_COMPARISONS = "|".join(sorted(COMPARISONS))
_CHAINS = "|".join(sorted(ASSOCIATIVE - {"plus"}))
_ONE_MODE = "|".join(sorted(COMMUTATIVE | COMPARISONS | SHIFTS | {"minus", "div", "udiv", "mod", "umod"}))


def ordered(x: Rtx) -> Rtx | None:
    """`x` with its operands exchanged, if they are commutative and in the wrong order."""
    return x.with_ops(x[1], x[0]) if x.code in COMMUTATIVE and out_of_order(x[0], x[1]) else None


def tests_a_compare(x: Rtx) -> bool:
    """`(lt (compare a b) 0)` is a comparison of integers, whatever mode the `compare` has."""
    if x.code not in COMPARISONS or x[0].code != "compare" or value_of(x[1]) != 0:
        return False
    return any(operand.mode in INT_BITS for operand in x[0].children())


def _wrapped(it: Rtx, x: Rtx, y: Rtx) -> Rtx | None:
    """A `const_int` is written sign-extended from the mode in which it is read."""
    mode = (
        next((op.mode for op in (x, y) if op.mode in INT_BITS), "SI") if it.code in COMPARISONS else it.mode
    )
    first, second = (constant(op.number, mode) if op.code == "const_int" else op for op in (x, y))
    ops = (first, y if it.code in SHIFTS else second)
    return _changed(it, *ops)


def _wrapped_source(it: Rtx, x: Rtx, y: Rtx) -> Rtx | None:
    """What a bit field is set to has no mode of its own."""
    return None if x.code in EXTRACTS else _changed(it, x, _in_mode(y, natural_mode(x)))


def _wrapped_beside(it: Rtx, x: Rtx, y: Rtx) -> Rtx | None:
    return _changed(it, _in_mode(x, natural_mode(y)), _in_mode(y, natural_mode(x)))


def _wrapped_arms(it: Rtx, c: Rtx, x: Rtx, y: Rtx) -> Rtx | None:
    return _changed(it, c, *(_in_mode(arm, natural_mode(it)) for arm in (x, y)))


def _in_mode(x: Rtx, mode: str) -> Rtx:
    return constant(x.number, mode) if x.code == "const_int" and mode in INT_BITS else x


def _changed(it: Rtx, *ops: Rtx) -> Rtx | None:
    return pending(it.code, it.mode, *ops) if ops != it.ops else None


def _swapped(it: Rtx, x: Rtx, y: Rtx) -> Rtx | None:
    return pending(SWAPPED.get(it.code, it.code), it.mode, y, x) if out_of_order(x, y) else None


def _reassociated(s: SimplifierView, it: Rtx, x: Rtx, y: Rtx) -> Rtx | None:
    code, mode = it.code, it.mode
    if not s.may_reassociate() or x.code != code:
        return None
    if y.code == code:
        return pending(code, mode, pending(code, mode, x, y[0]), y[1])
    if out_of_order(x[1], y):
        return pending(code, mode, pending(code, mode, x[0], y), x[1])
    if merged := s.simpler(code, mode, x[1], y):
        return pending(code, mode, x[0], merged)
    if merged := s.simpler(code, mode, x[0], y):
        return pending(code, mode, merged, x[1])
    return None


def _chained_left(it: Rtx, x: Rtx, y: Rtx) -> Rtx | None:
    """Another commutative operator on the left ties with the chain, so precedence alone leaves it there."""
    if x.code == it.code or y.code != it.code:
        return None
    return pending(it.code, it.mode, y, x)


def _swapped_if_simpler(s: SimplifierView, it: Rtx, x: Rtx, y: Rtx) -> Rtx | None:
    """The simplifier tries a comparison in the right order, but leaves it if that gains nothing."""
    swapped = _swapped(it, x, y)
    return swapped and (swapped if s.simpler(swapped.code, it.mode, y, x) else it)


_EITHER = f"({_COMMUTATIVE} x y)"

OPERANDS = [
    rule(3, "sign-extend-constant", f"({_ONE_MODE} x y)", _wrapped),
    rule(3, "sign-extend-constant", "(set x y)", _wrapped_source),
    rule(3, "sign-extend-constant", "(compare x y)", _wrapped_beside),
    rule(3, "sign-extend-constant", "(if_then_else c x y)", _wrapped_arms),
    rule(3, "constant-second", _EITHER, _swapped, when=lambda x: x.code in CONSTANTS),
    rule(2, "chain-left", f"({_COMMUTATIVE} x y)", _swapped, when=lambda it, y: y.code == it.code),
    rule(5, "not-first", "(and|ior|xor x y)", _swapped, when=lambda y: y.code == "not"),
    rule(1, "operand-order", _EITHER, _swapped),
]

TRIED_COMPARISONS = [rule(7, "operand-order", f"({_COMPARISONS} x y)", _swapped_if_simpler)]

ALL_COMPARISONS = [
    rule(3, "constant-second", f"({_COMPARISONS} x y)", _swapped, when=lambda x: x.code in CONSTANTS),
    rule(7, "operand-order", f"({_COMPARISONS} x y)", _swapped),
]

CHAINS = [
    rule(2, "chain-left", f"({_CHAINS} x y)", _chained_left),
    rule(2, "chain-left", f"({_CHAINS} x y)", _reassociated, when=lambda it, y: y.code == it.code),
    rule(10, "reassociate", f"({_CHAINS} x y)", _reassociated, when=lambda it, y: y.code != it.code),
]
