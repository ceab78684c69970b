"""Gives a register, for the whole of a loop, to what the loop keeps computing or loading.

A load leaves a loop only from its header, and only if the loop has no store, call, barrier or volatile
access. A division never moves.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache, partial

from egraph.passes.motion.analysis import Analysis, InsnSite
from egraph.passes.motion.auction import Auction
from egraph.passes.motion.proposal import Proposal
from rtl.expr import Rtx, assignment, base_and_offset, reg, register_numbers
from rtl.flow.insn import Insn
from rtl.flow.lanes import Lanes, lanes
from rtl.flow.live_ranges import Web
from rtl.flow.loops import Loop
from rtl.flow.patterns import in_sources, plus, substituted
from rtl.insn.liftable import is_value
from rtl.modes import INT_BITS, VOID
from rtl.operators import COMPARISONS, DIVISIONS, EXTRACTS, SYMBOLIC
from rtl.well_formed import natural_mode

_STAND_IN = {"d": 0, "a": 8}
_REACH = 32_000


def hoist(auction: Auction) -> Iterator[Proposal]:
    """Gives the edits that need no other register, and bids with the rest."""
    invariants = _Invariants(auction.analysis, auction.loop)
    yield from _definitions(auction, invariants)
    _operands(auction, invariants)
    _bases(auction, invariants)


class _Invariants:
    def __init__(self, analysis: Analysis, loop: Loop) -> None:
        self.loop = loop
        always_enters = len(loop.starts) == 1 and all(
            len(analysis.blocks[entry].edges) == 1 for entry in loop.entries
        )
        self.may_load = always_enters and not any(site.insn.stores for site in analysis.sites_in(loop))
        self._changing = analysis.written_in(loop) | (
            0 if analysis.function.is_allocated else ~analysis.owned
        )

    def holds(self, x: Rtx, site: InsnSite) -> bool:
        """Whether `x` may be computed before the loop. Only the header is sure to run after that place."""
        if not (inputs := _inputs(x)) or inputs[0] & self._changing:
            return False
        return not inputs[1] or (self.may_load and site.block == self.loop.header)


@lru_cache(1 << 13)
def _inputs(x: Rtx) -> tuple[Lanes, bool] | None:
    """The registers of a value that may move, and whether it loads."""
    codes = {y.code for y in x.walk()}
    may_move = codes.isdisjoint((*DIVISIONS, "pc", "label_ref")) and is_value(x, pure=True)
    return (lanes(*register_numbers(x)), "mem" in codes) if may_move else None


def _definitions(auction: Auction, invariants: _Invariants) -> Iterator[Proposal]:
    """Moves whole insns out of the loop. A value that cannot be renamed may go if its register is its own."""
    analysis = auction.analysis

    def edit(insn: Insn, source: Rtx, web: Web, proposal: Proposal, register: Rtx) -> None:
        proposal.replace(insn, None)
        proposal.rename(web.insns, web.location, register)
        auction.enter(proposal, assignment(register, source), insn)

    for site in analysis.sites_in(auction.loop):
        x = site.insn.single_set
        if not (x and site.insn.is_pure and invariants.holds(x[1], site)):
            continue
        if not auction.is_busy(site.insn) and x[0].number not in analysis.prices.slots:
            continue
        if web := auction.defined_by(site.insn, x[0].number):
            banks = "da" if analysis.function.is_allocated else analysis.function.bank(x[0])
            auction.bid("hoist", partial(edit, site.insn, x[1], web), x[0].mode, banks, web)
        elif _has_own_register(analysis, auction.loop, site):
            proposal = Proposal(analysis, "hoist")
            proposal.replace(site.insn, None)
            proposal.relied_on.append((site.block, x[0].number))
            auction.enter(proposal, x, site.insn)
            yield proposal


def _has_own_register(analysis: Analysis, loop: Loop, site: InsnSite) -> bool:
    """Whether the register is dead on the ways in, and no other insn changes the bytes that it is set for."""
    own = lanes(number := site.insn.patterns[0][0].number)
    needed = own & analysis.live[site.block][site.at + 1]
    ways_in = [analysis.live[entry][analysis.end(entry)] for entry in loop.entries]
    others = [(x.insn.writes | x.insn.kills) & needed for x in analysis.sites_in(loop) if x != site]
    return analysis.function.owns(number) and not any(x & own for x in (*ways_in, *others))


def _parts(x: Rtx, mode: str) -> Iterator[tuple[Rtx, str]]:
    """The operands inside `x` that a register could stand for, each with its mode."""
    if x.code in ("reg", "subreg", *SYMBOLIC, *EXTRACTS):
        return
    for y in x.children():
        if (own := natural_mode(y)) == VOID:
            own = natural_mode(x[0]) if x.code in COMPARISONS else mode
        own = "SI" if x.code == "mem" else own
        if y.code not in ("reg", *COMPARISONS) and own in INT_BITS:
            yield y, own
        base, offset = base_and_offset(y) if x.code == "mem" else (None, 0)
        if not (base and base.code == "reg" and abs(offset) < _REACH):  # No index beats a displacement.
            yield from _parts(y, own)


def _operands_of(analysis: Analysis, insn: Insn) -> list[tuple[Rtx, str]]:
    if not (x := insn.single_set) or x[0].code not in ("reg", "mem", "pc"):
        return []
    if x[0].code == "reg" and not analysis.function.owns(x[0].number):
        return []
    return [(part, mode) for part, mode in _parts(x, x[0].mode) if part is not x[0]]


def _operands(auction: Auction, invariants: _Invariants) -> None:
    """Gives an invariant operand a register, in the insns that are cheaper with one."""
    analysis = auction.analysis
    users: dict[tuple[Rtx, str], dict[Insn, None]] = defaultdict(dict)
    for site in analysis.sites_in(auction.loop):
        for part, mode in analysis.recall(_operands_of, site.insn):
            if invariants.holds(part, site):
                users[part, mode][site.insn] = None

    def edit(part: Rtx, insns: list[Insn], proposal: Proposal, register: Rtx) -> None:
        for insn in insns:
            assert insn.pattern
            proposal.replace(insn, _replaced(insn.pattern, part, register))
        auction.enter(proposal, assignment(register, part), insns[0])

    for (part, mode), insns in users.items():
        if len(insns) == 1 and not auction.is_busy(*insns):
            continue
        for bank in filter(auction.has, "da" if mode == "SI" else "d"):
            gaining = [x for x in insns if analysis.recall(_gains, x, part, mode, bank)]
            if gaining:
                auction.bid("hoist", partial(edit, part, gaining), mode, bank)


def _replaced(pattern: Rtx, part: Rtx, register: Rtx) -> Rtx:
    """The pattern with the register for the part, where that has the register's mode."""
    parts = [y for y, mode in _parts(pattern, pattern[0].mode) if y == part and mode == register.mode]
    chosen = set(map(id, parts))
    if sum(id(y) in chosen for y in pattern.walk()) != len(parts):  # One object stands in two modes.
        return pattern
    return in_sources(pattern, lambda x: substituted(x, lambda y: register if id(y) in chosen else None))


def _gains(analysis: Analysis, insn: Insn, part: Rtx, mode: str, bank: str) -> bool:
    assert insn.pattern
    if analysis.function.is_allocated:
        named = register_numbers(insn.pattern)
        register = reg(mode, next(n for n in range(_STAND_IN[bank], 15) if n not in named))
    else:
        register = reg(mode, analysis.next_pseudo, "f" * (bank == "a"))
    return analysis.prices.rank(_replaced(insn.pattern, part, register)) < analysis.prices.worth(insn)


def _bases(auction: Auction, invariants: _Invariants) -> None:
    """One register for the absolute, indexed or far addresses that are near each other."""
    analysis = auction.analysis
    groups: dict[tuple[Rtx | None, int], dict[Insn, list[Rtx]]] = defaultdict(lambda: defaultdict(list))
    for site in analysis.sites_in(auction.loop):
        for mem in x.walk() if (x := site.insn.single_set) else ():
            if mem.code == "mem" and invariants.holds(mem[0], site):
                base, offset = base_and_offset(mem[0])
                if not (base and base.code == "reg" and abs(offset) < _REACH):
                    groups[base, offset // _REACH][site.insn].append(mem)

    def edit(group: dict[Insn, list[Rtx]], proposal: Proposal, register: Rtx) -> None:
        near, (first, *_) = next(iter(group.items()))
        for insn, mems in group.items():

            def rebased(x: Rtx, mems: list[Rtx] = mems) -> Rtx | None:
                if x.code != "mem" or x not in mems:
                    return None
                distance = base_and_offset(x[0])[1] - base_and_offset(first[0])[1]
                return x.with_ops(plus(register, distance), *x.ops[1:])

            proposal.replace(insn, insn.pattern and substituted(insn.pattern, rebased))
        auction.enter(proposal, assignment(register, first[0]), near)

    for group in groups.values():
        if len({mem[0] for mems in group.values() for mem in mems}) > 1:
            auction.bid("share a base", partial(edit, group), banks="a")
