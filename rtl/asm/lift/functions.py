"""Lifts each function of a listing: its blocks, then its stack, its accesses and its frequencies."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import or_

from rtl import modes
from rtl.asm.hints import Hints, InsnHint, read_hints
from rtl.asm.lift.blocks import BlockBuilder
from rtl.asm.lift.bounds import Extent, extents
from rtl.asm.lift.convention import SAVED, SCRATCH, SP, Assumptions, Convention
from rtl.asm.lift.frequencies import frequencies, share_taken
from rtl.asm.lift.items import SectionLayout
from rtl.asm.lift.memory import MemAttributes, mark_of, marked
from rtl.asm.lift.places import Places
from rtl.expr import deep_recursion
from rtl.flow.callees import with_callees
from rtl.flow.function import Block, Edge, Frame, Function, Obstacle
from rtl.flow.insn import Insn
from rtl.flow.lanes import EVERYTHING, Lanes, bytes_of, lanes
from rtl.flow.stack import StackAccess, StackStep, follow_stack, frame_of
from rtl.registers import FLOAT, STACK_POINTER
from rtl.statement import Listing

_TRAPPING = ("trap_if", "unspec", "unspec_volatile")


def lift(
    listing: Listing, cpu: str = "68020", assumptions: Assumptions | None = None, dump: str = ""
) -> list[Function]:
    """The functions in the order of the text, refused ones too. `dump` is the text of `-fdump-rtl-final`."""
    with deep_recursion():
        places = Places(SectionLayout(listing, cpu))
        lifter = _Lifter(places, read_hints(listing, dump), assumptions or Assumptions())
        return sorted(lifter.functions(), key=lambda function: function.line)


class _Lifter:
    def __init__(self, places: Places, hints: Hints, assumptions: Assumptions) -> None:
        self._places, self._hints, self._assumptions = places, hints, assumptions
        self._items = places.layout.items
        self._table_loads = {self._items[at].origin for at in places.table_loads}
        self._has_rtd = any(item.effect and item.effect.returns == "rtd" for item in self._items)

    def functions(self) -> list[Function]:
        places, found = self._places, list(extents(self._places))
        conventions = [self._convention(extent) for extent in found]
        refusals = [self._refuse(*pair) for pair in zip(found, conventions, strict=True)]
        entered: set[int] = set()
        for extent, refusal in zip(found, refusals, strict=True):
            for at in extent.items:
                targets = places.targets_of(at)
                entered.update(to for to in targets if to != at and (refusal or to not in extent.items))
                if refusal:
                    places.tables.pop(at, None)
                    places.targets.pop(at, None)
        return [
            replace(self._function(extent, convention, entered), refusal=refusal)
            for extent, convention, refusal in zip(found, conventions, refusals, strict=True)
        ]

    def _convention(self, extent: Extent) -> Convention:
        hints = (self._hints.insns.get(self._items[at].origin) for at in extent.items)
        uids = {hint.uid for hint in hints if hint}
        dumps = self._hints.functions
        dump = dumps.get(extent.name) or dumps.get(extent.name.removeprefix("_"))
        dump = dump if dump and uids and uids <= dump.chain.keys() else None
        barriers = dict(dump.after_barriers(uids) if dump else ())
        return Convention(
            self._assumptions.gcc_abi, bool(uids), dump, barriers, self._has_rtd, self._assumptions.builtins
        )

    def _refuse(self, extent: Extent, convention: Convention) -> Obstacle | None:
        """Why the function cannot be lifted, if so. Its instructions then lose their effects."""
        places, items = self._places, [self._items[at] for at in extent.items]
        found = [places.patched[at] for at in extent.items if at in places.patched]
        if not convention.hinted:  # A compiler's computed jump lands on a label whose address is taken.
            found += [places.computed[at] for at in extent.items if at in places.computed]
        unknown = [item for item in items if item.kind in ("instruction", "text", "data")]
        if unknown and not any(item.effect for item in unknown):
            found.append(Obstacle(unknown[0].statement.line, unknown[0].opaque))
        for item in items if found else ():
            item.effect, item.opaque = None, item.opaque or found[0].cause
        return found[0] if found else None

    def _function(self, extent: Extent, convention: Convention, entered: set[int]) -> Function:
        function = BlockBuilder(self._places, self._hints, extent, convention, entered).function()
        steps = follow_stack(function)
        frame = frame_of(function)
        shared = 0 if convention.dump else _global_registers(function, lanes(*frame.saved))
        # A callee may come back at another entry, by an exception or a nonlocal goto.
        is_reentered = any(at in self._places.taken for at in extent.items[1:]) and len(function.entries) > 1
        is_handler = not convention.dump and bool(lanes(*frame.saved) & SCRATCH)
        # Where a dump misses the function, so do we its barriers.
        trusts_hints = function.hinted and bool(convention.dump or not self._hints.functions)
        sites = self._call_sites(extent)
        has_pads = bool(sites) and not self._places.landing_pads.isdisjoint(extent.items)
        spills: set[tuple[int | None, int]] = set()
        blocks = []
        runs = frequencies(function, self._hints, self._places.layout.listing)
        for block, row, frequency in zip(function.blocks, steps, runs, strict=True):
            insns = []
            for insn, step in zip(block.insns, row, strict=True):
                hint = self._hints.insns.get(insn.origin) if trusts_hints else None
                marks = self._marks(insn, step, hint, not trusts_hints and _is_exposed(insn, step, frame))
                pairs = zip(step.accesses, marks, strict=True)
                spills.update((x.offset, modes.size(x.mem.mode)) for x, mark in pairs if mark.is_spill)
                reads, writes = insn.reads, insn.writes
                if insn.is_call:
                    reads, writes = reads | shared | SAVED * is_reentered, writes | shared
                elif has_pads and insn.origin in sites and self._may_throw(insn, step):
                    reads |= SAVED
                patterns = marked(insn.patterns, marks) if marks else insn.patterns
                rest = insn.kills, insn.origin, insn.line, insn.opaque, step.before
                site, builtin = sites.get(insn.origin, ""), insn.builtin if trusts_hints else None
                insns.append(Insn(patterns, reads, writes, *rest, site, builtin=builtin))
            edges = _exits(block, row, is_handler)
            taken = share_taken(block, runs, self._hints)
            blocks.append(replace(block, insns=tuple(insns), edges=edges, frequency=frequency, taken=taken))
        if convention.dump and convention.dump.shared:
            blocks = [_needing(block, convention.dump.shared) for block in blocks]
        return with_callees(replace(function, blocks=tuple(blocks), frame=frame.with_spills(spills)))

    def _may_throw(self, insn: Insn, step: StackStep) -> bool:
        """With `-fnon-call-exceptions`, an access, a division or floating point may throw."""
        if hint := self._hints.insns.get(insn.origin):
            return "REG_EH_REGION" in hint.text
        return any(not x.on_stack for x in step.accesses) or any(x.code in _TRAPPING for x in insn.walk())

    def _marks(
        self, insn: Insn, step: StackStep, hint: InsnHint | None, is_exposed: bool
    ) -> tuple[MemAttributes, ...]:
        # GCC calls the push of a volatile structure volatile, but where it lands depends on the frame.
        pairs = ((mark_of(x, hint), _is_push(insn, x)) for x in step.accesses)
        marks = [mark._replace(volatile=False) if is_push else mark for mark, is_push in pairs]
        if self._assumptions.plain_memory or insn.origin in self._table_loads:
            return tuple(mark._replace(volatile=False) for mark in marks)
        return tuple(MemAttributes(True) if is_exposed else mark for mark in marks)

    def _call_sites(self, extent: Extent) -> dict[int, str]:
        """The `Insn.call_site` of each insn that has one, by its origin."""
        found, site = {}, ""
        for item in (self._items[at] for at in extent.items):
            for label in item.labels:
                site = label if "LEHB" in label else "" if "LEHE" in label else site
            if site:
                found[item.origin] = site
        return found


def _is_push(insn: Insn, access: StackAccess) -> bool:
    address = access.mem[0]
    return (
        access.stores and bool(insn.writes & SP) and address.code == "reg" and address.number == STACK_POINTER
    )


def _is_exposed(insn: Insn, step: StackStep, frame: Frame) -> bool:
    """Whether it may reach a variable to which an interrupt has a pointer. A push or a save does not."""
    is_save = any(x.offset in frame.saved.values() for x in step.accesses)
    return frame.escapes and not (is_save or insn.writes & SP)


def _global_registers(function: Function, saved: Lanes) -> Lanes:
    """The registers that it should save and does not, which a compiler does only for global variables."""
    insns = (insn for insn in function.insns() if not insn.opaque and insn.writes != EVERYTHING)
    used = reduce(or_, (insn.reads | insn.writes for insn in insns), 0) & SAVED & ~saved
    return lanes(*(number for number in range(FLOAT.stop) if bytes_of(used, number)))


def _needing(block: Block, shared: Lanes) -> Block:
    """With `shared` live on each edge: an interrupt may read a global register, even in an endless loop."""
    return replace(block, edges=tuple(edge._replace(live=edge.live | shared) for edge in block.edges))


def _exits(block: Block, steps: Sequence[StackStep], is_handler: bool) -> tuple[Edge, ...]:
    """The block's edges. No convention holds with something left on the stack, or if a handler jumps on."""
    is_chained = is_handler and all(edge.kind == "jump" for edge in block.edges)
    if not (is_chained or (steps and steps[-1].after.get(STACK_POINTER))):
        return block.edges
    return tuple(edge._replace(live=EVERYTHING) if edge.block is None else edge for edge in block.edges)
