"""A dump as the `Function` on which passes work. Its insns have no code, and its pseudos have new numbers."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

from rtl import modes, program, registers
from rtl.expr import Rtx, const_int, reg
from rtl.flow.callees import helper_named, with_callees
from rtl.flow.function import Block, Edge, Function
from rtl.flow.insn import Insn, insn_for
from rtl.flow.lanes import Lanes, lanes
from rtl.flow.loops import ControlFlow
from rtl.flow.patterns import is_understood, substituted
from rtl.flow.stack import follow_stack, frame_of
from rtl.insn import cc0, dataflow
from rtl.insn.liftable import is_counted_branch
from rtl.source import InputError
from rtl.syntax.reader import parse_rtx
from rtl.text.chain import Chain
from rtl.text.convention import convention_of
from rtl.text.edges import Exits, exits_of
from rtl.text.frequencies import frequencies

_CHOICE = Insn((Rtx("use", ops=(const_int(0),)),), 0, 0, 0, origin=-1, line=0)
"""Stands for the jump of a block of which the dump does not say where it falls to."""


class DumpFunction:
    """The blocks of a chain, or one of them, as a function."""

    def __init__(self, chain: Chain, exits: Sequence[Exits], first: int = 0) -> None:
        self.first = first
        """The place of the function's block 0 in the chain."""
        self.texts = chain.blocks[first : first + len(exits)]
        self.sources: list[program.ChainInsn] = []
        """By `Insn.origin`."""
        self.numbers: dict[int, int] = {}
        """Each pseudo's number in the function. They are dense, since lanes take room for all below."""
        self.pseudos: dict[int, Rtx] = {}
        """By that number, each as the dump spells it."""
        self._shared = convention_of(chain.summary).shared - {registers.STACK_POINTER}
        runs = [tuple(self._insns(text)) for text in self.texts]
        blocks = tuple(map(self._block, self.texts, runs, exits))
        usable = frozenset(range(registers.FRAME_POINTER)) - self._shared if self.texts[0].hard_only else None
        name = chain.name
        function = Function(name, self.texts[0].insns[0].line, blocks, usable=usable, is_rtl=True)
        self.function = _with_frame(_with_frequencies(function, self.texts))

    def _number(self, number: int) -> int:
        if number < registers.VIRTUAL.stop:
            return number
        return self.numbers.setdefault(number, registers.FIRST_NEW_PSEUDO + len(self.numbers))

    def _lanes(self, numbers: Iterable[int]) -> Lanes:
        return lanes(*map(self._number, sorted(numbers)))

    def _renumbered(self, x: Rtx) -> Rtx | None:
        if x.code != "reg" or x.number < registers.VIRTUAL.stop:
            return None
        self.pseudos.setdefault(number := self._number(x.number), x)
        return reg(x.mode, number, "f" * (x.number in self.texts[0].pointers))

    def _insns(self, text: program.Region) -> Iterator[Insn]:
        body = sum(1 for _ in takewhile(lambda x: "NOTE_INSN_EPILOGUE_BEG" not in x.text, text.insns))
        free = range(cc0.pinned(text), body)
        for at, source in enumerate(text.insns):
            if source.executed:
                like = Insn((), 0, 0, 0, len(self.sources), source.line)
                self.sources.append(source)
                x = source.pattern
                if x and not text.hard_only:
                    x = substituted(x, self._renumbered)
                if x and at in free and self._may_change(source, x):
                    yield replace(insn_for(x, like), is_new=False)
                else:
                    yield self._kept(source, x, like)

    def _may_change(self, source: program.ChainInsn, x: Rtx) -> bool:
        if "f" in source.flags or any(kind == "REG_EH_REGION" for kind, _ in source.notes):
            return False
        for y in x.walk():
            if y.code == "reg" and y.number in registers.VIRTUAL:
                return False
            if y.code == "label_ref" and source.kind != "jump_insn":
                return False
        is_shared = not self._shared.isdisjoint(dataflow.writes(source))
        return not is_shared and (is_understood(x) or is_counted_branch(x))

    def _kept(self, source: program.ChainInsn, x: Rtx | None, like: Insn) -> Insn:
        reads, kills, writes = map(self._lanes, dataflow.access(source))
        kept = replace(like, reads=reads, writes=writes | kills, kills=kills, callee=source.callee)
        if not x:
            return replace(kept, opaque="its pattern is not understood")
        call = next((y for y in x.walk() if y.code == "call"), None)
        if call and ("j" in source.flags or call[0].code != "mem"):
            return kept  # The arguments of a sibling call lie elsewhere than those of a call.
        return replace(kept, patterns=(_to_noted_helper(call, source) if call else x,))

    def _block(self, text: program.Region, insns: tuple[Insn, ...], exits: Exits) -> Block:
        last = self.sources[insns[-1].origin] if insns else None
        jumps = bool(last and (last.kind == "jump_insn" or (last.kind == "call_insn" and "j" in last.flags)))
        known = (n for n in text.live_out if n < registers.VIRTUAL.stop or n in self.numbers)
        edges = [Edge("jump" if jumps else "next", target) for target in exits.targets]
        if exits.leaves:
            edges.append(Edge("jump" if jumps else "next", None, live=self._lanes(known)))
        if exits.branches or (insns and insns[-1].is_branch):
            edges = [edges[0], edges[-1]._replace(kind="next")] if edges else []
        return Block((), insns if jumps or len(edges) < 2 else (*insns, _CHOICE), tuple(edges))


def function_of(chain: Chain) -> DumpFunction | None:
    """The chain as a function. None if edges do not show all its ways, or if flags pass between insns."""
    exits = exits_of(chain)
    return DumpFunction(chain, exits) if exits else None


def one_block(chain: Chain, number: int) -> DumpFunction:
    """One block as a function. It may be entered in any state, and all that is live after it is needed."""
    return DumpFunction(chain, [Exits((), branches=False, leaves=True)], number)


def with_helpers(chain: Chain) -> Chain:
    """With `callee` on each call of a helper of libgcc. Such a call looks only at the stack."""
    lifted = function_of(chain)
    callees = {
        id(each.sources[insn.origin]): insn.callee
        for each in ([lifted] if lifted else (one_block(chain, n) for n in range(len(chain.blocks))))
        for insn in with_callees(_by_convention(each.function)).insns()
        if insn.callee
    }

    def marked(insn: program.ChainInsn) -> program.ChainInsn:
        x = insn.pattern
        if id(insn) not in callees or not (x and x.code == "set" and x[0] == reg("SI", 0, x[0].flags)):
            return insn
        ignores = registers.HARD - {registers.STACK_POINTER} - dataflow.mentioned(insn.text) | insn.ignores
        return replace(insn, callee=callees[id(insn)], ignores=ignores)

    return replace(chain, blocks=tuple(replace(x, insns=tuple(map(marked, x.insns))) for x in chain.blocks))


def _by_convention(function: Function) -> Function:
    """A call may change a global register variable, but none of those holds the address of a helper."""
    changed = lanes(*registers.CALL_USED, registers.STACK_POINTER)

    def trusted(insn: Insn) -> Insn:
        return replace(insn, writes=insn.writes & changed | insn.kills) if insn.is_call else insn

    return function.with_insns(map(trusted, block.insns) for block in function.blocks)


def _to_noted_helper(call: Rtx, source: program.ChainInsn) -> Rtx:
    """GCC's note may name the callee of a call through a register."""
    noted = dict(source.notes).get("REG_CALL_DECL", "")
    try:
        symbol = parse_rtx(noted) if "si3" in noted else None
    except InputError:
        return call
    is_helper = symbol and symbol.code == "symbol_ref" and helper_named(str(symbol.ops[0]))
    return call.with_ops(call[0].with_ops(symbol), call[1]) if symbol and is_helper else call


def _with_frequencies(function: Function, texts: Sequence[program.Region]) -> Function:
    """A block that no edge reaches is an entry that is not expected to run."""
    pairs = zip(function.blocks, frequencies(function, texts), strict=True)
    reached = ControlFlow(function).rank
    blocks = tuple(replace(block, frequency=frequency) for block, frequency in pairs)
    entries = (0, *(number for number in range(len(texts)) if number not in reached))
    return replace(function, blocks=blocks, entries=entries)


def _with_frame(function: Function) -> Function:
    if not function.is_allocated:
        return function
    steps = follow_stack(function)
    frame, accesses = frame_of(function), [x for row in steps for step in row for x in step.accesses]
    spills = {(x.offset, modes.size(x.mem.mode)) for x in accesses if "%sfp" in x.mem.note}
    return replace(function, frame=frame.with_spills(spills))
