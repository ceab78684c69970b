"""The insns of a function as the allocator sees them: their points, their operands and their costs.

A block has a point at its start, two for each insn, and one at its end. An insn reads at an odd point, and
writes at the next. So between each even point and the next lies a *gap*, where moves may go.
"""

from bisect import bisect_right
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from itertools import accumulate
from math import frexp, inf
from typing import Literal, TypeAlias

from egraph.registers.prices import InsnPrices
from egraph.registers.saves import CALL_SAVED
from egraph.registers.working_copy import WorkingCopy
from extract.target.cost import Cost
from extract.target.price import price_line
from rtl import instruction, modes, registers
from rtl.asm.lift.simplify.operands import can_be_respelled
from rtl.expr import Rtx, assignment, const_int, reg, register_numbers
from rtl.flow.callees import callee_register
from rtl.flow.function import Function
from rtl.flow.insn import Insn
from rtl.flow.lanes import ALL_FLAGS, Lanes, bytes_of, lanes, registers_in
from rtl.flow.liveness import carried, without_strict_low_parts
from rtl.flow.loops import ControlFlow
from rtl.flow.patterns import substituted
from rtl.operators import COMPARISONS, CONSTANTS, EXTRACTS

CONSTANT, ANY_DATA, ANY_ADDRESS = -1, -2, -3
"""In the place of a location: none, for a value that can be made again, and a register yet to be chosen."""
DATA, ADDRESS, MEMORY, REMADE = range(4)
"""The banks."""
_CALL_SAVED, _SP = lanes(*CALL_SAVED), lanes(registers.STACK_POINTER)
_TAKE_CONSTANTS = {"set", "mem", "plus", "and", "ior", "xor", "mult", *COMPARISONS}
_ONE_FOR_AN_ADDRESS = ("sign_extend", "plus")
"""What an address register gets from `movea.w` or `lea`, and a data register from two instructions."""
_STAND_IN = 1 << 10
"""Pseudos from here on stand for any slot."""


@cache
def bank_index(location: int) -> int:
    if location < 0:
        return (ADDRESS, DATA, REMADE)[location]
    return location >> 3 & 1 if location < 16 or location in registers.SHADOWS else MEMORY


def packed(locations: Iterable[int]) -> int:
    """Their banks as one number, with two bits for each."""
    found = shift = 0
    for location in locations:
        found |= bank_index(location) << shift
        shift += 2
    return found


@dataclass(eq=False, slots=True)
class Site:
    """Where a value is read or written: by an insn, or by the caller at an entry or an exit."""

    step: "Step | None"
    location: int
    """The compiler's."""
    block: int
    first: int
    last: int
    """Its points."""
    reads: bool
    writes: bool
    is_pinned: bool
    index: int = 0
    """Among the sites of its step."""
    constant: Rtx | None = None
    """The value, if that is always the same."""


@dataclass(eq=False, slots=True)
class Step:
    """One insn. The operands of a `free` one may change their banks, and those of a `rigid` one may not."""

    insn: Insn
    """That of the working copy."""
    original: Insn
    block: int
    point: int
    kind: Literal["free", "rigid", "pinned"]
    sites: list[Site] = field(default_factory=list)
    is_tested: bool = False
    """It branches on the flags that the insn before has set, if the value is not in an address register."""
    is_coalesced: bool = False
    """It copies a variable to itself."""
    is_copy: bool = False
    banks: int = 0
    """Those that the compiler gave its sites, `packed`."""
    costs: dict[int, float] = field(default_factory=dict)
    """By such banks."""

    def pattern_for(self, locations: Sequence[int]) -> Rtx:
        """Its last pattern with these for its sites."""
        return _placed(self.insn.patterns[-1], self.operands, locations)

    @property
    def operands(self) -> tuple["_Operand", ...]:
        return tuple([(x.location, x.reads, x.writes, x.constant) for x in self.sites])


_Operand: TypeAlias = tuple[int, bool, bool, Rtx | None]
"""Of a site, all that a pattern depends on: its location, whether it reads and writes, and its constant."""


def _placed(pattern: Rtx, operands: Sequence[_Operand], locations: Sequence[int]) -> Rtx:
    pairs = [*zip(operands, locations, strict=True)]
    read = {n: (value, to) for (n, reads, _, value), to in pairs if reads}
    written = {n: (value, to) for (n, _, writes, value), to in pairs if writes}

    def change(x: Rtx, names: dict[int, tuple[Rtx | None, int]] = written | read) -> Rtx | None:
        if x.code != "reg" or x.number not in names:
            return None
        value, to = names[x.number]
        if to != CONSTANT or not value:
            return reg(x.mode, to)
        return const_int(modes.signed(value.number, x.mode)) if value.code == "const_int" else value

    if pattern.code == "set" and pattern[0].code == "reg":
        return assignment(change(pattern[0], written) or pattern[0], substituted(pattern[1], change))
    return substituted(pattern, change)


def narrowed(function: Function) -> Function:
    """With plain narrow sets where the upper bytes of a result are not needed, as often after `movea.w`."""

    def plain(insn: Insn, needed: Lanes) -> Insn:
        x = insn.single_set
        if not (x and x[0].code == "reg" and x[0].number in registers.ADDRESS and x[1].code == "sign_extend"):
            return insn
        if bytes_of(needed, x[0].number) > 0b11 or x[1][0].mode != "HI" or x[1][0].code not in ("reg", "mem"):
            return insn
        x = assignment(reg("HI", x[0].number), x[1][0])
        return replace(insn, patterns=(x,), pattern=x)

    rows = [
        [*map(plain, x.insns, row[1:])] for x, row in zip(function.blocks, carried(function), strict=True)
    ]
    if any(tuple(row) != block.insns for row, block in zip(rows, function.blocks, strict=True)):
        function = function.with_insns(rows)
    return without_strict_low_parts(function, carried)


class Steps:
    """Those of one function, with the points and the gaps between them."""

    def __init__(self, original: Function, copy: WorkingCopy, flow: ControlFlow, prices: InsnPrices) -> None:
        self.function, self.copy, self.prices = copy.function, copy, prices
        self.blocks, self.live = self.function.blocks, carried(self.function)
        self.firsts = [0, *accumulate(2 * len(block.insns) + 2 for block in self.blocks)]
        self.rows = [
            [self._step(number, at, insn) for at, insn in enumerate(block.insns)]
            for number, block in enumerate(original.blocks)
        ]
        self._flow, self.successors = flow, flow.successors
        self.tiers = [frexp(block.frequency + 1e-9)[1] for block in self.blocks]
        """The same for blocks that run about equally often."""
        self.gaps = [[] if n in flow.sealed else self._gaps(n) for n in range(len(self.blocks))]
        """For each block, those that can take moves."""
        self.move_prices: dict[Hashable, list[list[Cost | None]]] = {}
        self.moves: dict[Hashable, list[list[float]]] = {}
        """The prices and the weights of moves, which most variables share."""
        self.work = 0
        """The number of pieces that the search has looked at."""
        self._needs_bases = not prices.target.has("TARGET_68020")
        self._test = price_line("tst.l %d0", prices.target)
        self._copy = price_line("move.l %d0,%d1", prices.target)
        self._direct = price_line("jsr f", prices.target).minus(price_line("jsr (%a0)", prices.target))

    def points_of(self, block: int) -> int:
        return (1 << self.firsts[block + 1]) - (1 << self.firsts[block])

    def block_at(self, point: int) -> int:
        return bisect_right(self.firsts, point) - 1

    def earlier(self, step: Step) -> Iterator[Step]:
        """The steps that have surely run just before this one, from the last."""
        block, stop = step.block, (step.point - self.firsts[step.block]) // 2
        for _ in self.blocks:
            yield from reversed(self.rows[block][:stop])
            if len(self._flow.predecessors[block]) != 1 or block in self._flow.entries:
                return
            [block] = self._flow.predecessors[block]
            stop = len(self.rows[block])

    def _gaps(self, number: int) -> list[int]:
        """None lies before a save or after a restore, or within the text of an `asm`."""
        block, frame = self.blocks[number], self.copy.restores
        saves = [at for at, insn in enumerate(block.insns) if insn in frame and not insn.writes & _CALL_SAVED]
        ends = [at for at, insn in enumerate(block.insns) if insn in frame and insn.writes & _CALL_SAVED]
        return [
            self.firsts[number] + 2 * at
            for at in range(saves[-1] + 1 if saves else 0, min([block.end, *ends]) + 1)
            if not self.live[number][at] & ALL_FLAGS
            if not (0 < at < len(block.insns) and block.insns[at - 1].opaque and block.insns[at].opaque)
        ]

    def _step(self, number: int, at: int, original: Insn) -> Step:
        block, (before, after) = self.blocks[number], self.live[number][at : at + 2]
        insn, point = block.insns[at], self.firsts[number] + 1 + 2 * at
        written = insn.writes | insn.kills
        touched = registers_in((insn.reads | insn.named | written) & self.function.owned)
        leaves = at >= block.end and any(edge.block is None for edge in block.edges)
        is_fixed = leaves or insn in self.copy.restores or not touched
        is_fixed = is_fixed or len(registers_in((before | written) & lanes(*touched))) < len(touched)
        target = None if is_fixed or len(insn.code) != 1 else callee_register(insn)
        step = Step(insn, original, number, point, "pinned" if is_fixed else self._kind(insn, touched, after))
        x = insn.single_set
        source = x and (x[1][0] if x[1].code == "sign_extend" else x[1])
        is_brief = step.kind == "pinned" or (step.kind == "free" and _may_overwrite_inputs(insn))
        is_move = is_brief and x and source and x[0].code == "reg" and source.code in ("reg", "mem")
        for n in touched:
            is_pinned = step.kind == "pinned" and n != target
            reads, writes = bool(before & lanes(n)), bool(written & lanes(n))
            if reads and bytes_of(insn.kills, n) == 0b1111 and (is_move or (is_pinned and insn.is_call)):
                step.sites.append(
                    Site(step, n, number, point, point, True, False, is_pinned, len(step.sites))
                )
                reads = False
            if reads or writes:
                ends = point + (is_brief and not reads), point + writes
                step.sites.append(Site(step, n, number, *ends, reads, writes, is_pinned, len(step.sites)))
        if insn.is_branch and at:
            step.is_tested = self.prices.spared_test(block.insns[at - 1 : at + 1]) != Cost()
        if step.kind == "free" and x and len(step.sites) == 2:
            step.is_copy = x[0].code == x[1].code == "reg"
        step.banks = packed([site.location for site in step.sites])
        step.costs[step.banks] = 0
        return step

    def _kind(self, insn: Insn, touched: Sequence[int], after: Lanes) -> Literal["free", "rigid", "pinned"]:
        owned, code = self.function.owned, [x.instruction for x in insn.code if x.instruction]
        if insn.opaque or insn.is_call:
            return "pinned"
        parts = [x for x in insn.walk() if x.code == "reg"]
        if any(x.number < 16 and modes.size(x.mode) > 4 for x in parts):
            return "pinned"
        shown = {n for x in code for n in _registers_of(x) if owned & lanes(n)}
        if not shown.issubset(touched):
            return "pinned"
        if insn.single_set and not (lanes(*touched) & ~insn.named or after & ALL_FLAGS):
            return "free"
        named = {x.number for x in parts}
        is_named = shown == set(touched) and all(n in named or n in registers.SHADOWS for n in shown)
        return "rigid" if is_named and all(can_be_respelled(x, False) for x in code) else "pinned"

    def weight(self, cost: Cost | None, block: int) -> float:
        return inf if cost is None else self.prices.weight(cost, self.blocks[block].frequency)

    def copy_weight(self, block: int) -> float:
        """That of a move within a bank."""
        return self.weight(self._copy, block)

    def price(self, step: Step) -> float:
        """Of the insn as it stands."""
        return self.weight(self.prices.of_insn(step.insn) or Cost(), step.block)

    def cost(self, step: Step, banks: int) -> float:
        """What the insn costs more with these `packed` banks. Infinite if the CPU cannot do that."""
        if (found := step.costs.get(banks)) is None:
            found = self._cost(step, tuple([banks >> 2 * site.index & 3 for site in step.sites]))
            step.costs[banks] = found
        return found

    def _cost(self, step: Step, banks: tuple[int, ...]) -> float:
        if step.kind != "free":
            pairs = zip(step.sites, banks, strict=True)
            [(site, bank), *others] = [(x, bank) for x, bank in pairs if bank != bank_index(x.location)]
            is_symbol = bank == REMADE and site.constant is not None and site.constant.code == "symbol_ref"
            is_direct = is_symbol and step.insn.is_call and not (others or site.is_pinned)
            return self.weight(self._direct if is_direct else None, step.block)
        if banks == (REMADE,) and step.sites[0].writes:
            return -self.price(step)
        insn = step.insn
        foreign, moves_sp = insn.named & ~self.function.owned, bool(insn.writes & _SP)
        if not (
            x := _in_banks(insn.patterns[-1], step.operands, banks, foreign, moves_sp, self._needs_bases)
        ):
            return inf
        may_take_two = x[0].code == "reg" and x[1].code in _ONE_FOR_AN_ADDRESS and not self.function.is_rtl
        cost = self.prices.of(x) if may_take_two else self.prices.of_candidate(x)
        if cost is None or self.prices.of_insn(step.insn) is None:
            return inf
        if step.is_tested and banks[0] == ADDRESS:
            cost = cost.plus(self._test)
        return self.weight(cost, step.block) - self.price(step)


_BANKS = (registers.DATA, registers.ADDRESS[:-1], range(_STAND_IN, _STAND_IN + 8), (CONSTANT,))


@lru_cache(1 << 14)
def _in_banks(
    pattern: Rtx,
    operands: tuple[_Operand, ...],
    banks: tuple[int, ...],
    foreign: Lanes,
    moves_sp: bool,
    needs_bases: bool,
) -> Rtx | None:
    """The pattern with stand-ins of these banks, other than the `foreign` registers. None if it cannot be."""
    pairs = [*zip(operands, banks, strict=True)]
    if banks.count(REMADE) > 1 or (needs_bases and not _has_bases(pattern, pairs)):
        return None
    if not all(_may_stand(pattern, x, bank, moves_sp) for x, bank in pairs if bank != bank_index(x[0])):
        return None
    spare = {bank: (n for n in _BANKS[bank] if n not in registers_in(foreign)) for bank in banks}
    return _placed(pattern, operands, [next(spare[bank]) for bank in banks])


def _has_bases(pattern: Rtx, operands: Sequence[tuple[_Operand, int]]) -> bool:
    """Whether each address would have an address register and no slot, which spares the tiler the rest."""
    names = {n: bank for (n, reads, _, _), bank in operands if reads}
    for address in (x[0] for x in pattern.walk() if x.code == "mem"):
        own = [names.get(n, bank_index(n)) for n in register_numbers(address)]
        if MEMORY in own or (DATA in own and ADDRESS not in own):
            return False
    return True


def _may_stand(pattern: Rtx, operand: _Operand, bank: int, moves_sp: bool) -> bool:
    """False where the price of a pattern with a slot or a constant for the operand would not be the truth."""
    if bank < MEMORY:
        return True
    location, _, writes, constant = operand
    users = [(x, y) for x in pattern.walk() for y in x.children() if y.code == "reg" and y.number == location]
    if bank == MEMORY:
        return not (writes and moves_sp) and not any(x.code in ("subreg", *EXTRACTS) for x, _ in users)
    if writes or not constant or len(users) != 1:
        return False
    [(user, register)] = users
    others = [x for x in user.children() if x is not register]
    is_whole = constant.code == "const_int" or register.mode == "SI"
    return is_whole and user.code in _TAKE_CONSTANTS and not any(x.code in CONSTANTS for x in others)


def _may_overwrite_inputs(insn: Insn) -> bool:
    """Whether its result may share a register with an operand. `remu.l d2,d0:d0` is a division."""
    operands = (y for x in insn.code if x.instruction for y in x.instruction.operands)
    return len(insn.code) < 2 and not any(isinstance(x, instruction.Pair) for x in operands)


@lru_cache(1 << 14)
def _registers_of(x: instruction.Instruction) -> frozenset[int]:
    found: list[int] = []

    def note(number: int) -> int:
        found.append(number)
        return number

    instruction.renamed(x, note, lambda value: value)
    return frozenset(found)
