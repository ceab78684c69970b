"""The passes, in order."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from egraph.passes.branches.carries import skip_high_halves
from egraph.passes.branches.chains import subtract_in_chains
from egraph.passes.branches.halves import compare_halves
from egraph.passes.branches.layout import lay_out
from egraph.passes.branches.switches import improve_switches
from egraph.passes.branches.threading import thread_jumps
from egraph.passes.calls.copies import inline_copies
from egraph.passes.calls.near import branch_to_neighbours
from egraph.passes.calls.pops import join_pops
from egraph.passes.calls.tail import jump_to_callees
from egraph.passes.flags import drop_tests
from egraph.passes.loops.exits import join_exits, rotate_counts
from egraph.passes.loops.unrolling import unroll
from egraph.passes.motion.search import move_values, step_pointers
from egraph.passes.peepholes.byte_shifts import shift_through_stack
from egraph.passes.peepholes.movem import choose_movems
from egraph.passes.peepholes.operands import fold_loads
from egraph.passes.peepholes.setters import cheapen_tests
from egraph.passes.peepholes.short_forms import shorten_forms
from egraph.passes.peepholes.stores import join_stores
from egraph.passes.peepholes.swaps import cancel_swaps
from egraph.passes.registers.allocation import allocate
from egraph.passes.registers.room import align_slots, free_frame_pointer, shorten_lives
from egraph.passes.registers.wrapping import wrap_frame
from egraph.passes.search.libcalls import lift_helpers
from egraph.passes.search.narrowing import narrow_results, narrow_uses
from egraph.passes.search.pseudos import retile
from egraph.passes.search.regions import improve_regions
from egraph.passes.search.sparing import spare_saves
from egraph.passes.selects.search import convert_branches
from egraph.registers.frame import fit_saves
from egraph.registers.prologue import trim_frame
from egraph.search.effort import Effort
from egraph.search.regions import Searcher
from extract.target.target import Target
from rtl.flow.change import Change
from rtl.flow.function import Function

_Run: TypeAlias = Callable[[Sequence[Function], Searcher], list[list[Change]]]
"""Gives the changes of each function. It takes all of a file's, so that they share one egglog database."""


class Pass(NamedTuple):
    """A row of the table. Its `name` is the `stage` of its changes in a report."""

    name: str
    run: _Run
    crosses_blocks: bool = False
    """A change may be right only with the other blocks in view. Block scope leaves it out."""
    finishes: bool = False
    """It runs after any other change, even past a limit on their number, since those count on it."""
    moves_sp: bool = False
    """It adds or drops pushes and pops, so it skips a function whose unwinding information cannot follow."""
    is_separable: bool = False
    """Any selection of its changes gives right code, and not only any first few."""
    effort: Effort = Effort.FAST
    """The least at which it runs."""
    effort_without_loop: Effort = Effort.FAST
    """The least at which it runs on a function that has no loop, when cycles count."""
    suits_small: bool = False
    """In spite of those two, the fast effort runs it on a small function, which a loop may well call."""


def _each(run: Callable[[Function, Target], list[Change]]) -> _Run:
    """For a pass that takes one function at a time, and needs no e-graph."""
    return lambda functions, searcher: [run(function, searcher.target) for function in functions]


# The passes that run twice.
_BRANCHES = Pass("branches", _each(thread_jumps), crosses_blocks=True)
_REGISTERS = Pass("registers", _each(allocate), crosses_blocks=True)
_MOTION = Pass("motion", _each(move_values), crosses_blocks=True, is_separable=True)
_OPERANDS = Pass("operands", _each(fold_loads), is_separable=True)

PASSES = (
    # While the code is as GCC wrote it, its idioms can be found: calls become operations, and branches
    # become values, or go.
    Pass("copies", _each(inline_copies), crosses_blocks=True, moves_sp=True, is_separable=True),
    Pass("selects", convert_branches, crosses_blocks=True, effort=Effort.NORMAL),
    Pass("helpers", lift_helpers, moves_sp=True, is_separable=True),
    Pass("carries", _each(skip_high_halves), crosses_blocks=True),
    Pass("halves", _each(compare_halves), crosses_blocks=True),
    _BRANCHES,
    Pass("switches", _each(improve_switches), crosses_blocks=True),
    Pass("stores", _each(join_stores), is_separable=True),
    # The first allocation takes spills and copies out of the way of all that follows.
    Pass("room", _each(free_frame_pointer), crosses_blocks=True, effort=Effort.NORMAL),
    Pass("room", _each(align_slots), crosses_blocks=True, is_separable=True),
    Pass("room", _each(shorten_lives), is_separable=True, effort=Effort.NORMAL),
    _REGISTERS._replace(effort_without_loop=Effort.MAX, suits_small=True),
    # Loops get their shape: `motion` needs the count's test last for a `dbra`, and `unroll` needs that.
    Pass("rotation", _each(rotate_counts), crosses_blocks=True),
    _MOTION._replace(effort_without_loop=Effort.NORMAL),
    Pass("unroll", _each(unroll), crosses_blocks=True, effort=Effort.NORMAL),
    # The search. Its code may decide more branches, demand fewer bytes, and leave values to move.
    Pass("regions", improve_regions, is_separable=True),
    _BRANCHES._replace(effort=Effort.NORMAL),
    Pass("narrowing", narrow_uses, is_separable=True, effort=Effort.NORMAL),
    Pass("narrowing", narrow_results, is_separable=True, effort=Effort.NORMAL),
    _MOTION._replace(effort=Effort.NORMAL, effort_without_loop=Effort.MAX),
    _OPERANDS,
    # Only now, since the e-graph does more with loads that step no pointer.
    Pass("steps", _each(step_pointers), crosses_blocks=True, is_separable=True),
    # The second allocation uses the registers that have come free. Then it is known which are short.
    _REGISTERS._replace(effort=Effort.NORMAL, effort_without_loop=Effort.NORMAL),
    Pass("spare", spare_saves, is_separable=True, effort=Effort.NORMAL),
    Pass("pseudos", retile, crosses_blocks=True, effort=Effort.NORMAL),
    Pass("chains", _each(subtract_in_chains), crosses_blocks=True),
    Pass("wrap", _each(wrap_frame), crosses_blocks=True, effort=Effort.NORMAL, suits_small=True),
    # From here on, flags pass between insns, which must then stay where they are.
    Pass("setters", _each(cheapen_tests), crosses_blocks=True, effort=Effort.NORMAL),
    Pass("flags", _each(drop_tests), finishes=True),
    _OPERANDS,
    # The frame, and the code that depends on where sp is.
    Pass("frame", _each(fit_saves), finishes=True),
    Pass("pops", _each(join_pops), crosses_blocks=True, moves_sp=True),
    Pass("prologue", _each(trim_frame), crosses_blocks=True),
    Pass("tail calls", _each(jump_to_callees), crosses_blocks=True),
    Pass("movem", _each(choose_movems), moves_sp=True),
    Pass("byte shifts", _each(shift_through_stack), moves_sp=True, is_separable=True),
    Pass("swaps", _each(cancel_swaps), is_separable=True),
    Pass("short forms", _each(shorten_forms), is_separable=True),
    # Branches, which depend on the length of all else.
    Pass("dbcc", _each(join_exits), crosses_blocks=True),
    Pass("layout", _each(lay_out), crosses_blocks=True),
    Pass("near calls", _each(branch_to_neighbours)),
)
