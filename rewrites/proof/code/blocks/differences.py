"""The conditions under which an output can be told from its input: `evaluate.difference` on terms."""

from collections.abc import Collection, Iterator, Sequence
from itertools import groupby, permutations

from rewrites.proof.code.accesses import SymbolicAccess, any_odd, parity, touches
from rewrites.proof.code.blocks.machine import Event, Loss, Stores, SymbolicMachine, load
from rewrites.proof.code.blocks.words import MaskedTerm
from rewrites.proof.code.faults import FaultCondition, TooComplexError, escaped
from rewrites.proof.smt.bitvectors.terms import BitTerm, TermPool
from rtl.registers import STACK_POINTER
from rtl.semantics.evaluate import missing_step, register_name

_MOST_UNORDERED, _MOST_LOST = 5, 4096
_VERBS = ("loads from", "stores to")


def faults(
    old: SymbolicMachine, new: SymbolicMachine, live: Collection[int], odd_traps: bool
) -> Iterator[FaultCondition]:
    t = old.terms
    yield from _below_sp(old, new)
    yield from _added(t, old.trapped, new.trapped, "it divides by zero where the original does not")
    yield from _added(t, old.undetermined, new.undetermined, "where it stores depends on unknown bits")
    yield from _added(t, old.loaded_anywhere, new.loaded_anywhere, "where it loads depends on unknown bits")
    yield from _word(t, "the value", old.result, new.result)
    if missing := missing_step(old.steps, new.steps):
        yield FaultCondition(t.true, (), (), missing)
    yield from _trace(t, old.trace, new.trace)
    yield from _word(t, "the target of the jump", old.target, new.target)
    for number in sorted({*old.registers, *new.registers}):
        if number in live:
            yield from _word(t, register_name(number), old.register(number), new.register(number))
    yield from _memory(t, old.renewals, old.memory, new.memory, old.sp)
    yield from _new_bytes(old, new)
    if odd_traps:
        yield from _odd_addresses(old, new)


def _added(t: TermPool, old: BitTerm, new: BitTerm, text: str) -> Iterator[FaultCondition]:
    if new is not old:
        yield FaultCondition(t.and_(new, t.not_(old)), [old], [new], text)


def _word(
    t: TermPool, name: str, old: MaskedTerm, new: MaskedTerm, *shown: BitTerm
) -> Iterator[FaultCondition]:
    if old == new:
        return
    known = t.not_(old.unknown)
    wanted, got = t.and_(old.value, known), t.and_(new.value, known)
    text = name + " is {}, not {}"
    if old.unknown.constant != 0:
        text += " (bits {} unknown)"
    # A solver need not look into a mask that varies if the whole values are equal.
    differ = t.true if known.op == "const" else t.not_(t.equal(old.value, new.value))
    differ = t.and_(differ, t.not_(t.equal(wanted, got)))
    yield FaultCondition(differ, [*old, wanted], [*new, got], text, [*shown, new.value, wanted, old.unknown])
    if new.unknown is not old.unknown:
        vague = t.nonzero(t.and_(new.unknown, known))
        yield FaultCondition(vague, [old.unknown], [new.unknown], name + " has unknown bits", shown)


def _memory(t: TermPool, renewals: int, old: Stores, new: Stores, sp: BitTerm) -> Iterator[FaultCondition]:
    same = next(
        (n for n, (a, b) in enumerate(zip(old, new, strict=False)) if a != b), min(len(old), len(new))
    )
    changed = [x for x in old[same:] + new[same:] if not isinstance(x, Loss) or (x in new and x not in old)]
    if any(x.size > _MOST_LOST for x in changed):
        raise TooComplexError(f"sp goes down by more than {_MOST_LOST} bytes, in another way")
    for address, size in dict.fromkeys((store.address, store.size) for store in changed):
        wanted, got = (load(t, memory, renewals, address, size, sp) for memory in (old, new))
        yield from _word(t, "the memory at {}", wanted, got, address)


def _changed_bytes(
    old: SymbolicMachine, new: SymbolicMachine
) -> Iterator[tuple[SymbolicAccess, BitTerm, BitTerm]]:
    """Each byte of the accesses that are not plainly the original's, with its condition."""
    t = old.terms
    for access, reached in new.accesses.items():
        if not any(old.accesses.get(x) in (t.true, reached) for x in (access, access._replace(stores=True))):
            yield from ((access, t.offset(access.address, n), reached) for n in range(access.size))


def _about(old: SymbolicMachine) -> list[BitTerm]:
    return [term for access, when in old.accesses.items() for term in (access.address, when)]


def _new_bytes(old: SymbolicMachine, new: SymbolicMachine) -> Iterator[FaultCondition]:
    t = old.terms
    for access, byte, reached in _changed_bytes(old, new):
        excuse = t.false if access.stores else old.loaded_anywhere
        condition = t.and_(reached, t.not_(t.or_(excuse, touches(t, old.accesses, byte, access.stores))))
        text = f"it {_VERBS[access.stores]} {{}}, which the original does not"
        yield FaultCondition(condition, _about(old), [access.address, reached], text, [byte])


def _below_sp(old: SymbolicMachine, new: SymbolicMachine) -> Iterator[FaultCondition]:
    t = old.terms
    for access, byte, reached in _changed_bytes(old, new):
        ever, safely = (touches(t, old.accesses, byte, access.stores, sp) for sp in (None, access.sp))
        if ever is not safely:
            text = f"it {_VERBS[access.stores]} {{}} when sp is {{}}, and an interrupt may overwrite that"
            condition = t.and_(reached, ever, t.not_(safely))
            yield FaultCondition(condition, _about(old), [access.address, reached], text, [byte, access.sp])


def _odd_addresses(old: SymbolicMachine, new: SymbolicMachine) -> Iterator[FaultCondition]:
    t, even = old.terms, old.parities()
    for address, reached in new.wide.items():
        odd = parity(t, address)
        if (odd, t.true) not in even and (odd, reached) not in even:
            text = "it traps on a word at the odd address {}, where the original does not"
            yield FaultCondition(
                t.and_(reached, odd, t.not_(any_odd(t, even))), _about(old), [address], text, [address]
            )


def _trace(t: TermPool, old: Sequence[Event], new: Sequence[Event]) -> Iterator[FaultCondition]:
    remaining = iter(new)
    for _, of_one_insn in groupby(old, key=lambda event: event.insn):
        wanted = list(of_one_insn)
        got = [event for _, event in zip(wanted, remaining, strict=False)]
        for kind in dict.fromkeys(event.kind for event in wanted):
            yield from _unordered(t, *([e for e in events if e.kind == kind] for events in (wanted, got)))
    if extra := next(remaining, None):
        yield FaultCondition(t.true, (), (), f"it adds a {escaped(extra.kind)}")


def _unordered(t: TermPool, old: list[Event], new: list[Event]) -> Iterator[FaultCondition]:
    """Events of one kind and of one insn may come in any order."""
    if len(new) < len(old):
        yield FaultCondition(t.true, (), (), f"the {escaped(old[0].kind)} is missing")
    elif len(old) == 1:
        yield from _event(t, old[0], new[0])
    else:
        for event in [*old]:
            equals = [other for other in new if not [*_event(t, event, other)]]
            if equals and all(word.unknown.constant == 0 for word in event.operands):
                old.remove(event)
                new.remove(equals[0])
        if len(old) > _MOST_UNORDERED:
            raise TooComplexError(f"one insn has more than {_MOST_UNORDERED} changed side effects of a kind")
        condition = t.true
        for order in permutations(new):
            found = [fault.condition for pair in zip(old, order, strict=True) for fault in _event(t, *pair)]
            condition = t.and_(condition, t.or_(t.false, *found))
        if old:
            wanted, got = ([x for e in events for word in e.operands for x in word] for events in (old, new))
            yield FaultCondition(condition, wanted, got, f"a {escaped(old[0].kind)} has other operands")


def _event(t: TermPool, old: Event, new: Event) -> Iterator[FaultCondition]:
    place = f"at the {escaped(old.kind)}, "
    if [word.value.width for word in old.operands] != [word.value.width for word in new.operands]:
        yield FaultCondition(t.true, (), (), place + "the operands have other modes")
        return
    for wanted, got in zip(old.operands, new.operands, strict=True):
        yield from _word(t, place + "an operand", wanted, got)
    for number, wanted in old.registers.items():
        yield from _word(t, place + register_name(number), wanted, new.registers.get(number, wanted))
    sp = old.registers[STACK_POINTER].value if STACK_POINTER in old.registers else t.input("sp", 32)
    for fault in _memory(t, old.renewals, old.memory or (), new.memory or (), sp):
        yield fault._replace(text=place + fault.text)
