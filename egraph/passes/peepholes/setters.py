"""Gets a branch or an `scc` its flags from another instruction than its `tst` or `cmp`, where that pays.

    add.w d0,d0; clr.w d1; tst.w d0; beq        clr.w d1; add.w d0,d0; beq      another order
    move.b (a1)+,d0; move.b d0,(a0)+; bne       move.b (a1)+,(a0)+; bne         no register between
    btst #0,d0; beq, and then lsr.l #1,d0       lsr.l #1,d0; bcc                the bit that is shifted out
    cmp.l d1,d0; bcs, and then sub.l d1,d0      sub.l d1,d0; bcs                if d0 is dead where it goes
    cmp.w #3,d0; bgt, and d0 is dead            subq.w #3,d0; bgt               a cheaper stand-in

These only propose. `without_test` finds from the table of instructions which condition then says the same.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from egraph.passes.flags import drop_tests, flag_user, pinned, reads_and_writes, tested_condition
from egraph.passes.peepholes.operands import as_one_set, without_base
from extract.emit.machine import statements, tiled
from extract.target.cost import Cost
from extract.target.price import is_listed, price_code, price_insns
from extract.target.target import Target
from rtl.asm.lift.simplify.conditions import Code, with_condition, without_test
from rtl.asm.reshape.branches import plain_insn
from rtl.asm.table import effect_of
from rtl.flow.change import Change, Edit
from rtl.flow.function import Function
from rtl.flow.insn import Insn
from rtl.flow.lanes import ALL_FLAGS, Lanes, lanes, registers_in
from rtl.flow.liveness import liveness
from rtl.flow.stack import mems
from rtl.instruction import Immediate, Instruction, Register
from rtl.region.cut import untouched
from rtl.registers import DATA, NAMES, STACK_POINTER

_WINDOW, _LOOK_AHEAD = 6, 24
"""The most insns that are looked at before a test, and after it."""
_BITS = {"b": 8, "w": 16, "l": 32}
_CARRYING = ("lsl", "lsr", "asl", "asr", "rol", "ror", "add", "addq", "sub", "subq")
_Place = tuple[int, int]


class _Proposal(NamedTuple):
    """The insns before a test, in their new order, and without the test."""

    reason: str
    ahead: Sequence[Insn]
    setters: Sequence[Insn]
    """They come last, and the first of them sets the flags."""
    condition: str
    hoisted: Sequence[_Place] = ()
    """The later places from which the setter is taken."""


def cheapen_tests(function: Function, target: Target) -> list[Change]:
    cpu, rows = target.cpu.name, [block.insns for block in function.blocks]
    users = {(b, n) for b, row in enumerate(rows) for n, x in enumerate(row) if tested_condition(x, cpu)}
    passing: set[_Place] = set()
    for dropping in drop_tests(function, target) if users else ():
        places = {(edit.block, edit.start) for edit in dropping.edits}
        passing |= places
        if len(places & users) > 1:  # Its flags serve another as well.
            users -= places
    changes, taken = [], set[_Place]()
    for place in sorted(users):
        if change := _Test(function, place, passing, target).best():
            places = {(edit.block, n) for edit in change.edits for n in range(edit.start, edit.stop)}
            if taken.isdisjoint(places):
                changes.append(change)
                taken |= places
    return changes


def _code(insns: Sequence[Insn]) -> Code:
    return tuple(x.instruction for insn in insns for x in insn.code if x.instruction)


def _whole(found: Lanes) -> Lanes:
    return lanes(*registers_in(found & ~ALL_FLAGS))


def _is_plain(insn: Insn) -> bool:
    """Whether it only computes a register from registers."""
    return insn.is_pure and not any(True for _ in mems(insn.patterns))


def _depends(later: Insn, earlier: Insn) -> bool:
    if _whole(earlier.writes) & (later.reads | later.writes) or _whole(earlier.reads) & later.writes:
        return True
    return (earlier.stores and not _is_plain(later)) or (later.stores and not _is_plain(earlier))


def _carries(insn: Insn) -> bool:
    """Whether it is one shift or sum in a data register, whose flags also tell of its operands."""
    match _code([insn]) if insn.pattern else ():
        case (Instruction(mnemonic, _, (Immediate() | Register(), Register(number))),):
            return mnemonic in _CARRYING and number in DATA
    return False


class _Test:
    """One test, with the straight code before it. `passing` has the insns that flags pass as things stand."""

    def __init__(self, function: Function, place: _Place, passing: set[_Place], target: Target) -> None:
        self.function, self.target, self.cpu, self.passing = function, target, target.cpu.name, passing
        self.block, self.at = place
        row = function.blocks[self.block].insns
        self.user, self.start, self.is_dropped = row[self.at], self.at, place in passing
        while self.start > max(self.at - _WINDOW, 0) and self._may_move(row[self.start - 1]):
            self.start -= 1
        self.window, self.test = row[self.start : self.at], _code([self.user])[0]
        self.name = tested_condition(self.user, self.cpu)
        self.live = (
            liveness(function)[self.block][self.at + 1] | reads_and_writes(self.user.code[1:], self.cpu)[0]
        )
        self.sources = self.tested = _whole(reads_and_writes(self.user.code[:1], self.cpu)[0])
        """The registers from which the window computes what is tested."""
        for insn in reversed(self.window):
            if insn.writes & self.sources and _is_plain(insn):
                self.sources |= _whole(insn.reads)

    def _may_move(self, insn: Insn) -> bool:
        if not insn.pattern or insn.writes & lanes(STACK_POINTER) or insn.call_site != self.user.call_site:
            return False
        effects = (x.instruction and not x.labels and effect_of(x.instruction, self.cpu) for x in insn.code)
        is_straight = all(x and x.exact and x.control == "next" for x in effects)
        return bool(insn.code) and is_straight and not tested_condition(insn, self.cpu)

    def best(self) -> Change | None:
        if all(isinstance(x, Register | Immediate) for x in self.test.operands):
            proposals = [*self._reordered(), *self._hoisted()]
            proposals += () if self.is_dropped else self._stand_ins()
        else:  # The window may have loaded what is tested, and shifted that bit out.
            proposals = [] if self.is_dropped else [*self._reordered()]
        weighed = (self._weighed(each) for each in proposals if each.condition)
        gain, change = max(weighed, key=lambda pair: pair[0], default=(0, None))
        return change if gain > 0 else None

    def _condition(self, history: Sequence[Insn], instead: Code = ()) -> str:
        return without_test(_code(history), self.test, self.name, self.cpu, instead)

    def _reordered(self) -> Iterator[_Proposal]:
        """Each insn in turn goes last, but for those that must follow it."""
        related = self.sources
        for n, setter in enumerate(self.window):
            if not (setter.reads | setter.writes) & related:
                continue
            related |= _whole(setter.writes)
            ahead, sunk = [*self.window[:n]], [setter]
            for insn in self.window[n + 1 :]:
                (sunk if any(_depends(insn, x) for x in sunk) else ahead).append(insn)
            yield from self._in_memory(ahead, sunk)
            if self.is_dropped and (self.live & self.tested or not _carries(setter)):
                continue
            if self._sets_flags([setter]) and not self._sets_flags(sunk[1:]):
                condition = self._condition([*ahead, *sunk])
                yield _Proposal("carry" if _carries(setter) else "order", ahead, sunk, condition)

    def _sets_flags(self, insns: Sequence[Insn]) -> bool:
        return any(reads_and_writes(x.code, self.cpu)[1] & ALL_FLAGS for x in insns)

    def _in_memory(self, ahead: Sequence[Insn], sunk: Sequence[Insn]) -> Iterator[_Proposal]:
        """What goes through the tested register to memory becomes one instruction, with the same flags."""
        count = next((n for n, x in enumerate(sunk[1:3], 2) if x.stores), 0)
        rest, own = sunk[count:], self.tested
        if not count or self._sets_flags(rest) or any((x.reads | x.writes) & own for x in rest):
            return
        if any(x.writes & own & self.live for x in sunk) or not (pattern := as_one_set(sunk[:count], own)):
            return
        live = self.live | reads_and_writes([x for insn in rest for x in insn.code], self.cpu)[0]
        for kept, x in [(ahead, pattern), *without_base(ahead, pattern, live)]:
            joined = tiled(x, sunk[count - 1], self.target) or ()
            if len(code := _code(joined)) == 1:
                [number], (*sources, _) = registers_in(own), code[0].operands
                others = (Register(number ^ 1) if y == Register(number) else y for y in sources)
                if effect_of(alike := replace(code[0], operands=(*others, Register(number))), self.cpu):
                    condition = without_test((alike, *_code(rest)), self.test, self.name, self.cpu)
                    yield _Proposal("in-memory", kept, [*joined, *rest], condition)

    def _hoisted(self) -> Iterator[_Proposal]:
        used = _whole(self.user.writes | reads_and_writes(self.user.code[1:], self.cpu)[0])
        for number in registers_in(self.sources & lanes(*DATA) & ~used & self.live & self.function.owned):
            if places := self._next_steps(lanes(number)):
                step = self.function.blocks[places[0][0]].insns[places[0][1]]
                step = replace(step, is_new=True, stack=self.user.stack, call_site=self.user.call_site)
                condition = self._condition(self.window, _code([step]))
                yield _Proposal("carry", self.window, [step], condition, places)

    def _next_steps(self, register: Lanes) -> list[_Place]:
        """The register's next uses, if they are all one shift or sum and are reached only from here."""
        function, live = self.function, liveness(self.function)
        found, passed, work, left = list[_Place](), set[int](), [(self.block, self.at + 1)], _LOOK_AHEAD
        changed = self.user.writes & ~ALL_FLAGS
        for number, start in work:
            block = function.blocks[number]
            for n, insn in enumerate(block.insns[start:], start):
                is_use, left = (insn.reads | insn.writes) & register, left - 1
                if not left or insn.is_call or insn.opaque:
                    return []
                if not is_use:
                    changed |= insn.writes & ~ALL_FLAGS
                elif not _carries(insn) or _whole(insn.writes) != register:
                    return []
                else:
                    found.append((number, n))
                    break
            else:
                later = [n for n in block.successors if live[n][0] & register]
                if block.needed & register or self.block in later:
                    return []
                passed.add(number)
                work += [(n, 0) for n in later if (n, 0) not in work]
        steps = [function.blocks[b].insns[n] for b, n in found]
        if len({_code([x]) for x in steps}) != 1 or _whole(steps[0].reads) & (changed | ~self.sources):
            return []
        earlier = function.predecessors()
        return (
            found
            if all(passed.issuperset(earlier[n]) and n not in function.entries for n, _ in work[1:])
            else []
        )

    def _stand_ins(self) -> Iterator[_Proposal]:
        """Instructions that set the flags as the test does, and change only what is dead."""
        for line in self._lines():
            code = statements(line)
            effect = effect_of(x, self.cpu) if (x := code[0].instruction) else None
            if not (x and effect and is_listed(line, self.target)):
                continue
            changed = effect.writes.lanes & ~ALL_FLAGS
            if not changed & (self.live | ~self.function.owned):
                like = self.user
                insn = replace(plain_insn(x, like), stack=like.stack, call_site=like.call_site)
                yield _Proposal("stand-in", self.window, [insn], self._condition(self.window, (x,)))

    def _lines(self) -> Iterator[str]:
        operands, size = self.test.operands, self.test.size
        values = [x.value for x in operands if isinstance(x, Immediate)]
        values += [x.single_set[1] for x in self.window if x.single_set and x.writes & self.tested]
        constants = [x.number for x in values if x.code == "const_int"]
        for number in (x.number for x in operands if isinstance(x, Register)):
            name = f"%{NAMES[number]}"
            if number not in DATA:
                if self.test.mnemonic == "cmp" and constants[:1] == [0]:
                    free = [n for n in DATA if self.function.owns(n) and not self.live & lanes(n)]
                    unsaved = untouched(self.function.unsaved, self.function.insns())
                    yield from [f"move.l {name},%{NAMES[n]}" for n in free if n not in unsaved][:1]
            elif self.test.mnemonic == "cmp":
                quick = (x for x in constants if 0 < abs(x) <= 8)
                yield from (f"{'subq' if x > 0 else 'addq'}.{size} #{abs(x)},{name}" for x in quick)
            elif self.test.mnemonic == "btst" and isinstance(operands[0], Immediate) and constants:
                yield from _bit_tests(constants[0] % 32, name)

    def _weighed(self, proposal: _Proposal) -> tuple[float, Change]:
        """Its gain and its change. What only the test needed goes with the test."""
        target, blocks, old = self.target, self.function.blocks, self.user
        code = (with_condition(old.code[1], proposal.condition), *old.code[2:])
        new = [
            *(pinned(x, self.cpu) for x in proposal.setters),
            flag_user(replace(old, code=code, is_new=True), self.cpu),
        ]
        live = self.live
        for insn in proposal.setters:
            live |= reads_and_writes(insn.code, self.cpu)[0]
        for insn in reversed(proposal.ahead):
            if insn.writes & ~ALL_FLAGS & (live | ~self.function.owned) or not _is_plain(insn):
                new.insert(0, insn)
                live = live & ~insn.kills | insn.reads | reads_and_writes(insn.code, self.cpu)[0]
        test = price_code([old.code[:1]], target)
        saved = price_insns([*self.window, old], target).minus(price_insns(new, target))
        gain = target.goal.weight(
            saved.minus(test if self.is_dropped else Cost()), blocks[self.block].frequency
        )
        for b, n in proposal.hoisted:  # A later test may have had its flags from there.
            lost = price_code([statements("tst.l %d0")], target) if (b, n) in self.passing else Cost()
            gain += target.goal.weight(
                price_insns([blocks[b].insns[n]], target).minus(lost), blocks[b].frequency
            )
        same = next(n for n, (x, y) in enumerate(zip([*self.window, old], new, strict=False)) if x is not y)
        edits = [Edit(self.block, self.start + same, self.at + 1, tuple(new[same:]))]
        edits += [Edit(b, n, n + 1, ()) for b, n in proposal.hoisted]
        return gain, Change(tuple(edits), (proposal.reason,))


def _bit_tests(bit: int, register: str) -> Iterator[str]:
    """Instructions that leave a bit of a register in a flag."""
    if bit < 8:
        yield f"lsr.b #{bit + 1},{register}"
    if bit < 15:
        yield f"and.w #{1 << bit},{register}"
    for size, bits in _BITS.items():
        if bit == bits - 1:
            yield f"tst.{size} {register}"
        elif bit == bits - 2:
            yield f"add.{size} {register},{register}"
        elif bits - 9 <= bit < bits:
            yield f"lsl.{size} #{bits - 1 - bit},{register}"
