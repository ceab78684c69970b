"""The predicates that every description has."""

from collections.abc import Callable

from extract.gcc_md.addresses import CONSTANTS, decompose, is_legal_constant, size
from extract.gcc_md.flags import Flags
from rtl import modes, registers
from rtl.codes import COMPARING
from rtl.expr import Rtx
from rtl.modes import VOID
from rtl.operators import COMPARISONS

_Predicate = Callable[[Rtx, str, Flags], bool]


def has_mode(x: Rtx, mode: str) -> bool:
    """A constant without a mode has any."""
    return mode in (VOID, x.mode) or (x.mode == VOID and x.code in CONSTANTS)


def fits_mode(x: Rtx, mode: str) -> bool:
    """A `const_int` is sign-extended from the mode in which it is used."""
    return x.code != "const_int" or mode not in modes.INT_BITS or modes.signed(x.number, mode) == x.number


def _register(x: Rtx, mode: str, flags: Flags) -> bool:
    inner = x[0] if x.code == "subreg" else x
    is_spilled = x.code == "subreg" and inner.code == "mem" and not flags["reload_completed"]
    return has_mode(x, mode) and (inner.code == "reg" or (is_spilled and _memory(x, mode, flags)))


def _memory(x: Rtx, mode: str, flags: Flags) -> bool:
    inner = x[0] if x.code == "subreg" and size(x.mode) <= size(x[0].mode) else x
    return has_mode(x, mode) and inner.code == "mem" and bool(decompose(inner[0], inner.mode, flags))


def _immediate(x: Rtx, mode: str, flags: Flags) -> bool:
    if not is_legal_constant(x, mode, flags):
        return False
    return (
        mode in (VOID, x.mode) if x.mode != VOID else fits_mode(x, mode) and (mode == VOID or mode[-1] == "I")
    )


def _any_of(*predicates: _Predicate) -> _Predicate:
    return lambda x, mode, flags: any(predicate(x, mode, flags) for predicate in predicates)


def _of_code(*codes: str) -> _Predicate:
    return lambda x, mode, _: x.code in codes and has_mode(x, mode) and fits_mode(x, mode)


def _scratch(x: Rtx, mode: str, _: Flags) -> bool:
    return has_mode(x, mode) and (x.code == "scratch" or (x.code == "reg" and x.number in registers.HARD))


def _on_stack(step: str) -> _Predicate:
    def predicate(x: Rtx, mode: str, flags: Flags) -> bool:
        if x.code != "mem" or not has_mode(x, mode):
            return False
        # A byte that is pushed moves the stack by a word, except on ColdFire.
        is_padded = step == "pre_dec" and size(x.mode) % 2 and not flags["TARGET_COLDFIRE"]
        if x[0].code != ("pre_modify" if is_padded else step):
            return False
        return x[0][0].code == "reg" and x[0][0].number == registers.STACK_POINTER

    return predicate


_general = _any_of(_register, _memory, _immediate)
BUILT_IN: dict[str, _Predicate] = {
    "general_operand": _general,
    "register_operand": _register,
    "pmode_register_operand": lambda x, _, flags: _register(x, "SI", flags),
    "memory_operand": _memory,
    "immediate_operand": _immediate,
    "nonimmediate_operand": _any_of(_register, _memory),
    "nonmemory_operand": _any_of(_register, _immediate),
    "address_operand": lambda x, mode, flags: x.mode in (VOID, "SI") and bool(decompose(x, mode, flags)),
    "indirect_operand": lambda x, mode, flags: _memory(x, mode, flags) and _general(x[0], "SI", flags),
    "scratch_operand": _scratch,
    "push_operand": _on_stack("pre_dec"),
    "pop_operand": _on_stack("post_inc"),
    "const_int_operand": _of_code("const_int"),
    "const_scalar_int_operand": _of_code("const_int", "const_wide_int"),
    "const_double_operand": _of_code("const_double", "const_int"),
    "comparison_operator": _of_code(*COMPARING),
    "ordered_comparison_operator": _of_code(*COMPARISONS),
}
