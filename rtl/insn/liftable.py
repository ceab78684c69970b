"""Which RTL has a meaning as values. The rest is kept as it stands."""

from collections import Counter
from collections.abc import Iterator
from functools import lru_cache

from rtl import modes, registers
from rtl.expr import Rtx, const_int, register_numbers
from rtl.meaning import MEANING
from rtl.modes import INT_BITS, VOID
from rtl.operators import COMPARISONS, DIVISIONS, EXTRACTS, SYMBOLIC
from rtl.program import ChainInsn
from rtl.well_formed import natural_mode

_STEPS = frozenset({"pre_inc", "pre_dec", "post_inc", "post_dec"})
CHOICES = frozenset({"if_then_else", "cond_exec"})
"""After the condition, each of their operands runs only if it is chosen."""


def tracked(x: Rtx) -> bool:
    """Whether `x` is a register whose value is followed: an integer pseudo, or a single hard register."""
    if x.code != "reg" or x.mode not in INT_BITS:
        return False
    general = x.number < registers.ADDRESS.stop or x.number == registers.ARG_POINTER
    return x.number >= registers.FIRST_PSEUDO or (general and x.mode != "DI")


def steps_register(mem: Rtx) -> bool:
    return mem[0].code in _STEPS


def may_step_back(mem: Rtx) -> bool:
    """Through `-(An)`, the 68000 writes the low word of a long first, which a device would notice."""
    return mem.mode != "SI" or "v" not in mem.flags


def is_operation(x: Rtx) -> bool:
    """Whether the top of `x` has a meaning, whatever is below it."""
    match x.code:
        case "const_int":
            return True
        case "reg":
            return tracked(x)
        case "symbol_ref" | "label_ref":
            return x.mode in ("SI", VOID)
        case "const":  # One around an unspec is a relocation, which only some places accept.
            return is_value(x[0], pure=True)
        case "mem":
            return x.mode in INT_BITS and _has_address(x) and not (x.mode == "DI" and "v" in x.flags)
        case "subreg":
            return x.mode in INT_BITS and x[0].mode in INT_BITS
    if x.code not in MEANING or not all(map(_is_integer, (x, *x.children()))):
        return False
    if x.code == "if_then_else":  # What has no meaning cannot be made to wait for the condition.
        return all(is_value(arm) for arm in (x[1], x[2]) if may_trap(arm))
    return x.code not in EXTRACTS or _is_inner_field(x)


def may_trap(x: Rtx) -> bool:
    """Whether it loads, or divides by what may be zero."""
    return any(y.code == "mem" or may_divide_by_zero(y) for y in x.walk())


def may_divide_by_zero(x: Rtx) -> bool:
    if x.code not in DIVISIONS or x.mode not in INT_BITS:
        return False
    return x[1].code != "const_int" or not x[1].number & modes.mask(x.mode)


def sure_traps(x: Rtx) -> Iterator[Rtx]:
    """Its loads, and its divisions by what may be zero, that run under no condition."""
    if x.code == "mem" or may_divide_by_zero(x):
        yield x
    for part in [x[0]] if x.code in CHOICES else x.children():
        yield from sure_traps(part)


def has_guarded_trap(x: Rtx) -> bool:
    """Whether a part of it that runs only under a condition may trap."""
    choices = (y for y in x.walk() if y.code in CHOICES)
    return any(may_trap(arm) for y in choices for arm in [*y.children()][1:])


def _is_integer(x: Rtx) -> bool:
    modeless = x.code in COMPARISONS or x.code in ("const_int", "if_then_else", "label_ref")
    return natural_mode(x) in INT_BITS or (natural_mode(x) == VOID and modeless)


def _has_address(mem: Rtx) -> bool:
    if not steps_register(mem):
        return mem[0].code not in ("pre_modify", "post_modify", "scratch")
    register = mem[0][0]
    if not tracked(register) or register.number in registers.DATA or mem.mode == "DI":
        return False
    odd_stack = register.number == registers.STACK_POINTER and mem.mode == "QI"  # The CPU steps it by 2.
    return mem[0].code in ("post_inc", "pre_dec") and not odd_stack


def _is_inner_field(x: Rtx) -> bool:
    """A field of memory may reach past its mem, and the CPU wraps one in a register around."""
    if x[1].code != "const_int" or x[2].code != "const_int" or x[0].mode not in INT_BITS:
        return False
    return x[1].number > 0 and 0 <= x[2].number <= INT_BITS[x[0].mode] - x[1].number


def is_value(x: Rtx, pure: bool = False) -> bool:
    """Whether all of `x` has a meaning and, if `pure`, no side effect."""
    if not is_operation(x):
        return False
    if x.code == "mem" and pure and ("v" in x.flags or steps_register(x)):
        return False
    if x.code in SYMBOLIC or (x.code == "mem" and steps_register(x)):
        return True
    return all(is_value(y, pure) for y in x.children())


def _is_place(x: Rtx) -> bool:
    match x.code:
        case "reg" | "mem":
            return is_value(x)
        case "subreg" | "zero_extract":
            return is_operation(x) and tracked(x[0])
        case "strict_low_part" if x[0].code == "reg":
            return tracked(x[0]) and x[0].number in registers.HARD and modes.size(x[0].mode) < 4
        case "strict_low_part":
            return x[0].code == "subreg" and _is_place(x[0])
    return False


def _steps_are_clear(x: Rtx) -> bool:
    """A stepped register has no other use in its insn, but for a store that reads it before the step."""
    if not any(y.code in _STEPS for y in x.walk()):
        return True
    if x.code != "set":
        return False
    uses = Counter(register_numbers(x))
    own = x[0][0] if x[0].code == "mem" else None
    return all(uses[y[0].number] == 1 for y in x.walk() if y.code in _STEPS and y is not own)


def plain_sets(insn: ChainInsn) -> tuple[Rtx, ...]:
    """The sets of an insn that does nothing but put values in places; else none."""
    x = insn.pattern
    if x is None or x.code not in ("set", "parallel") or not _only_sets(x):
        return ()
    return x.children() if x.code == "parallel" else (x,)


@lru_cache(1 << 14)
def _only_sets(x: Rtx) -> bool:
    sets = x.children() if x.code == "parallel" else (x,)
    if not all(y.code == "set" and _is_place(y[0]) and is_value(y[1]) for y in sets):
        return False
    return (len(sets) < 2 or all(y[0].code == "reg" for y in sets)) and _steps_are_clear(x)


def is_division(x: Rtx | None) -> bool:
    """Whether `x` puts a quotient and a remainder in registers, as each of GCC's divisions does."""
    parts = x.children() if x and x.code == "parallel" else ()
    codes = [y[1].code if y.code == "set" and y[0].code == "reg" else "" for y in parts]
    return sorted(codes) in (["div", "mod"], ["udiv", "umod"])


def is_branch(x: Rtx) -> bool:
    """Whether `x` jumps to a label on a condition that has a meaning."""
    if x.code != "set" or x[0].code != "pc" or x[1].code != "if_then_else":
        return False
    arms = {x[1][1].code, x[1][2].code}
    return arms == {"label_ref", "pc"} and is_value(x[1][0]) and _steps_are_clear(x)


def is_counted_branch(x: Rtx, mode: str = "HI") -> bool:
    """Whether `x` is `dbra`: it jumps unless a register of this mode is zero, and takes 1 from it."""
    if x.code != "parallel" or len(parts := tuple(x.children())) != 2 or not is_branch(parts[0]):
        return False
    choice, step = parts[0][1], parts[1]
    if choice[0].code != "ne" or choice[1].code != "label_ref" or step.code != "set":
        return False
    counter = choice[0][0]
    wanted = const_int(0), counter, Rtx("plus", mode, (counter, const_int(-1)))
    return counter.code == "reg" and counter.mode == mode and (choice[0][1], step[0], step[1]) == wanted
