"""Runs RTL on terms, for all starting states at once."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from rewrites.proof.code.accesses import SymbolicAccess, distance, is_aligned, parity
from rewrites.proof.code.blocks.words import MaskedTerm, SymbolicWords
from rewrites.proof.smt.bitvectors.terms import UNSHOWN, BitTerm, TermPool
from rtl.expr import Rtx
from rtl.program import ChainInsn, Region
from rtl.registers import STACK_POINTER
from rtl.semantics import interpreter
from rtl.semantics.evaluate import register_name


class Store(NamedTuple):
    address: BitTerm
    word: MaskedTerm

    @property
    def size(self) -> int:
        return self.word.value.width // 8


class Loss(NamedTuple):
    """Bytes that have come onto the stack. They were below sp, where an interrupt may have changed them."""

    address: BitTerm
    size: int


Stores: TypeAlias = tuple[Store | Loss, ...]
Reads: TypeAlias = tuple[int, BitTerm, int]
"""The volatile loads that one insn makes of one address and size. RTL does not say which is first."""
Event: TypeAlias = interpreter.Event[MaskedTerm, Stores]


class ForkError(Exception):
    """What the code does next depends on a condition that the path does not settle."""

    def __init__(self, condition: BitTerm) -> None:
        self.condition = condition


@dataclass(frozen=True)
class PathContext:
    """What the runs of the input and of the output share."""

    terms: TermPool
    widths: Mapping[int, int]
    """The bits of each register that has not 32."""
    path: Mapping[BitTerm, bool]
    settle: Callable[[BitTerm], BitTerm] = lambda term: term
    """Gives an equal term."""


def load(
    terms: TermPool, memory: Stores, renewals: int, address: BitTerm, size: int, sp: BitTerm
) -> MaskedTerm:
    value = terms.bytes_at("mem" + _since(renewals), address, size)
    unknown = terms.const(0, 8 * size)
    for store in memory:
        if isinstance(store, Store):
            apart = terms.sub(store.address, address)
            value = terms.overlay(value, apart, store.word.value)
            unknown = terms.overlay(unknown, apart, store.word.unknown)
        elif (start := distance(terms, store.address, address)) is not None:
            unknown = _with_unknown(terms, unknown, start, start + store.size)
    return MaskedTerm(value, _with_unknown(terms, unknown, 0, distance(terms, sp, address) or 0))


def _with_unknown(terms: TermPool, unknown: BitTerm, start: int, stop: int) -> BitTerm:
    """The mask, with these bytes of it set."""
    start, stop = max(start, 0), min(stop, unknown.width // 8)
    if start >= stop:
        return unknown
    return terms.overlay(unknown, terms.const(start, 32), terms.const(-1, 8 * (stop - start)))


def _since(renewals: int) -> str:
    return f"@{renewals}" if renewals else ""


class SymbolicMachine(interpreter.Interpreter[MaskedTerm, Stores]):
    """Runs `job`. An output is given its input's trace as `model`, so that volatile loads pair up.

    `orders` says in which order the loads of each of `Reads` happen, if not from left to right.
    """

    def __init__(
        self,
        context: PathContext,
        job: Rtx | Region,
        mode: str,
        garbage: bool = False,
        model: Sequence[Event] = (),
        orders: Mapping[Reads, Sequence[int]] = {},
    ) -> None:
        self.context, self.terms, self._model = context, context.terms, model
        self.words = SymbolicWords(self.terms, garbage)
        super().__init__(self.words)
        self.memory: Stores = ()
        self.accesses: dict[SymbolicAccess, BitTerm] = {}
        """Each with the condition under which it is made."""
        self.wide: dict[BitTerm, BitTerm] = {}
        """Likewise the addresses of words and longs."""
        self.aligned: dict[BitTerm, BitTerm] = {}
        """And those that GCC says are even."""
        self.reads: Counter[Reads] = Counter()
        self.orders = orders
        self._made: list[tuple[BitTerm, int, bool, BitTerm]] = []
        """The accesses of this insn, whose sp is not known until it ends."""
        self.entry_sp = self._sp_before = self.sp
        self._reached = self.terms.true
        """The condition under which the arm that is being evaluated may be taken."""
        self.trapped = self.loaded_anywhere = self.undetermined = self.terms.false
        """Conditions, which `rtl.semantics.concrete` explains."""
        self.target = self._next = self.value(Rtx("pc"))
        """Where the last insn goes."""
        self._last = sum(insn.executed for insn in job.insns) if isinstance(job, Region) else 0
        self.result = self.run(job, mode)
        self._end_insn()

    @property
    def sp(self) -> BitTerm:
        return self.register(STACK_POINTER).value

    def execute(self, insn: ChainInsn) -> None:
        super().execute(insn)
        self._end_insn()

    def _end_insn(self) -> None:
        """No interrupt comes within an insn, so the lower of its two values of sp protects its accesses."""
        grown = max(0, distance(self.terms, self._sp_before, self.sp) or 0)
        for address, size, stores, when in self._made:
            access = SymbolicAccess(address, size, stores, self.sp if grown else self._sp_before)
            self.accesses[access] = self.terms.or_(self.accesses.get(access, when), when)
        if grown:
            cut = max(0, len(self.memory) - len({made[:2] for made in self._made if made[2]}))
            self.memory = (*self.memory[:cut], Loss(self.sp, grown), *self.memory[cut:])
        self._made, self._sp_before = [], self.sp

    def value(self, x: Rtx, context: str = "SI") -> MaskedTerm:
        return MaskedTerm(*map(self.context.settle, super().value(x, context)))

    def _open_bits(self, width: int) -> MaskedTerm:
        return self.words.open_if(self.terms.true, self.words.const(0, width))

    def _incoming(self, number: int, renewals: int) -> MaskedTerm:
        name = "cc0" if number == interpreter.CC0 else register_name(number)
        return self.words.known(
            self.terms.input(name + _since(renewals), self.context.widths.get(number, 32))
        )

    def _symbol(self, name: str) -> MaskedTerm:
        return self.words.known(self.terms.input(f"&{name}", 32))

    def _result(self, width: int) -> MaskedTerm:
        return self.words.known(self.terms.input(f"result{_since(self.renewals)}{UNSHOWN}{width}", width))

    def _function(self, key: tuple[Any, ...], args: Sequence[MaskedTerm], width: int) -> MaskedTerm:
        name = " ".join(re.findall(r"[\w.+-]+", repr(key)))
        signature = key, [arg.value.width for arg in args], width
        value = self.terms.input(f"({name}){UNSHOWN}{signature!r}", width, *[arg.value for arg in args])
        return self.words.open_if(self.words.is_vague(*args), self.words.known(value))

    def _note_access(self, x: Rtx, kind: str, size: int, *operands: MaskedTerm) -> None:
        super()._note_access(x, kind, size, *operands)
        address = operands[0].value
        self._made.append((address, size, kind == "store", self._reached))
        for found, applies in ((self.wide, x.mode != "QI" and size > 1), (self.aligned, is_aligned(x))):
            if applies:
                found[address] = self._or_here(found.get(address, self.terms.false), self.terms.true)

    def parities(self) -> list[tuple[BitTerm, BitTerm]]:
        """What must be even for the code to run on a 68000, or is so by GCC's word."""
        even = [(self.entry_sp, self.terms.true), *self.wide.items(), *self.aligned.items()]
        return [(parity(self.terms, address), when) for address, when in even]

    def _fetch(self, address: MaskedTerm, size: int, volatile: bool) -> MaskedTerm:
        vague = self.words.is_vague(address)
        self.loaded_anywhere = self._or_here(self.loaded_anywhere, vague)
        if not volatile:
            word = load(self.terms, self.memory, self.renewals, address.value, size, self._sp_before)
            return self.words.open_if(vague, self.words.drawn(word))
        insn = (self._model if len(self.trace) <= len(self._model) else self.trace)[len(self.trace) - 1].insn
        reads = insn, address.value, size
        nth, order = self.reads[reads], self.orders.get(reads, ())
        self.reads[reads] += 1
        again = "'" * (order[nth] if nth < len(order) else nth)
        value = self.terms.bytes_at(f"volatile{again}{_since(insn)}{UNSHOWN}{size}", address.value, size)
        return self.words.open_if(vague, self.words.known(value))

    def _put(self, address: MaskedTerm, size: int, word: MaskedTerm) -> None:
        self._rely_on(address)
        kept = [old for old in self.memory if old.address is not address.value or old.size > size]
        self.memory = (*kept, Store(address.value, word))

    def _stores(self) -> Stores:
        return self.memory

    def _forget_stores(self) -> None:
        self.memory = ()

    def _divide_by(self, divisor: MaskedTerm) -> None:
        t = self.terms
        self.trapped = self._or_here(self.trapped, t.not_(t.nonzero(self.words.certain_ones(divisor))))

    def _rely_on(self, word: MaskedTerm) -> None:
        self.undetermined = self._or_here(self.undetermined, self.words.is_vague(word))

    def _or_here(self, earlier: BitTerm, condition: BitTerm) -> BitTerm:
        return self.terms.or_(earlier, self.terms.and_(self._reached, condition))

    def _arm(self, condition: MaskedTerm, taken_if: bool, x: Rtx, mode: str) -> MaskedTerm:
        t, outside = self.terms, self._reached
        if taken_if:
            possible = t.nonzero(t.or_(*condition))
        else:
            possible = t.not_(t.nonzero(self.words.certain_ones(condition)))
        self._reached = t.and_(outside, possible)
        word = self.value(x, mode)
        self._reached = outside
        return word

    def _decide(self, condition: BitTerm) -> bool:
        if condition.constant is None and condition not in self.context.path:
            raise ForkError(condition)
        return self.context.path.get(condition, condition is self.terms.true)

    def _is_true(self, word: MaskedTerm) -> bool:
        self._rely_on(word)
        return self._decide(self.terms.nonzero(word.value))

    def _number(self, word: MaskedTerm) -> int:
        self._rely_on(word)
        return sum(self._decide(self.terms.part(word.value, n, 1)) << n for n in range(word.value.width))

    def _jump(self, target: MaskedTerm) -> None:
        target = self.words.part(target, 0, 32)
        if self._insn == self._last:
            self.target = target
        elif self._is_true(self.words.xor(target, self._next, 32)):
            self.trace.append(interpreter.Event("jump", (target,), self._insn))
