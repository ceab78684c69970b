"""The passes of the canonicalizer, and the order in which each tries its steps."""

from typing import Literal, TypeAlias

from rewrites.gcc_order import arithmetic, bitwise, combine, comparisons, order, shifts, sums, widths
from rewrites.gcc_order.expressions import effects, out_of_order
from rewrites.gcc_order.notation import RuleTable
from rewrites.gcc_order.simplifier import CanonStep, Simplifier
from rtl.expr import Rtx, deep_recursion
from rtl.syntax.printer import show

Phase: TypeAlias = Literal["simplify", "combine"]

MAX_PASSES = 24

_FAMILIES = (
    comparisons.DECIDED,
    comparisons.RULES,
    sums.RULES,
    arithmetic.RULES,
    bitwise.RULES,
    shifts.RULES,
    widths.RULES,
    order.CHAINS,
    bitwise.LAST,
)
SIMPLIFY = RuleTable(order.OPERANDS, order.TRIED_COMPARISONS, *_FAMILIES)
COMBINE = RuleTable(order.OPERANDS, order.ALL_COMPARISONS, *_FAMILIES, combine.RULES)
_SCALED_INDEX = RuleTable(combine.SCALED_INDEX)


def canonicalize(
    x: Rtx, *, phase: Phase = "combine", scaled_index: bool = False, trace: list[CanonStep] | None = None
) -> Rtx:
    """An expression or an insn's pattern in GCC's order, with the same value and the same side effects.

    The phase `simplify` is one pass of GCC's simplifier. `combine` goes on, with combine's steps too, until
    nothing changes. Each step that is taken is appended to `trace`.
    """
    with deep_recursion():
        if phase == "simplify":
            x = Simplifier(x, SIMPLIFY, combine=False, trace=trace).run()
        else:
            x = _turned(combined(x, trace=trace), trace)
        if scaled_index:
            x = Simplifier(x, _SCALED_INDEX, combine=True, trace=trace).run()
        return x


def is_backwards_compare(x: Rtx) -> bool:
    return x.code == "compare" and out_of_order(x[0], x[1]) and not (effects(x[0]) and effects(x[1]))


def _turned(x: Rtx, trace: list[CanonStep] | None) -> Rtx:
    """A `compare` on its own is turned round. One that is stored is not: its readers would have to be too."""
    if not is_backwards_compare(x):
        return x
    turned = x.with_ops(x[1], x[0])
    if trace is not None:
        trace.append(CanonStep(7, "compare-order", x, turned))
    return combined(turned, trace=trace)


def combined(x: Rtx, *, in_address: bool = False, trace: list[CanonStep] | None = None) -> Rtx:
    """The simplifier's steps, and then all steps until nothing changes."""
    x = Simplifier(x, SIMPLIFY, combine=True, in_address=in_address, trace=trace).run()
    seen: list[tuple[Rtx, int]] = []
    while len(seen) < MAX_PASSES:
        seen.append((x, len(trace or ())))
        simplifier = Simplifier(x, COMBINE, combine=True, in_address=in_address, trace=trace)
        x = simplifier.run()
        if simplifier.is_exhausted:
            break
        start = next((index for index, (earlier, _) in enumerate(seen) if earlier == x), None)
        if start is not None:
            # Some sums go round in a circle. Stopping at a fixed member makes the result its own result.
            x, steps = (
                min(seen[start:], key=lambda entry: show(entry[0])) if seen[start + 1 :] else seen[start]
            )
            if trace is not None:
                del trace[steps:]
            break
    return x
