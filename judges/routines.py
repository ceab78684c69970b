"""Random functions after reload: nested loops and branches over a few registers, slots and arrays."""

from itertools import count
from random import Random

from rtl.expr import Rtx, assignment, const_int, reg
from rtl.modes import VOID, mask, size
from rtl.program import Insn
from rtl.registers import STACK_POINTER
from rtl.routine.graph import Flow
from rtl.routine.lines import PC, Line, Node, Routine, kept_line, lanes_of, line_of, low_part, plus
from rtl.routine.slots import with_slots

_VALUES, _COUNTERS, _POINTERS, _SPARE = (0, 1, 2, 3), (4, 5), (8, 9, 10), (6, 11)
_SCRATCH = lanes_of([0, 1, 8, 9])
_TURNS = 8


def routine(seed: int) -> tuple[Routine, Flow]:
    """Its loops end within a few turns, but for the cycles with two entries that some seeds have."""
    maker = _Maker(Random(seed))
    for number in range(3):
        maker.set(maker.slot("SI", number), reg("SI", maker.pick(_VALUES)))
    maker.statements(1.0, _COUNTERS, 3)
    maker.close((), 1.0, lanes_of([0, 2, 10, STACK_POINTER]))
    if seed % 8 == 7:
        maker.tangle()
    usable = frozenset({*_VALUES, *_COUNTERS, *_POINTERS, *_SPARE[: seed % 3]})
    flow = Flow([node.successors for node in maker.nodes])
    return with_slots(Routine(tuple(maker.nodes), True, usable), flow, lambda mem: bool(mem.note)), flow


def _op(code: str, mode: str, *operands: Rtx) -> Rtx:
    return Rtx(code, mode, operands)


class _Maker:
    def __init__(self, random: Random) -> None:
        self.random, self.pick, self.uids = random, random.choice, count(1)
        self.nodes: list[Node] = []
        self.lines: list[Line] = []

    def set(self, place: Rtx, source: Rtx) -> None:
        pattern = assignment(place, source)
        kind = "jump_insn" if place is PC else "insn"
        self.lines.append(line_of(Insn(kind, pattern, next(self.uids)), pattern))

    def close(self, successors: tuple[int, ...], frequency: float, needed: int = 0) -> int:
        self.nodes.append(Node(tuple(self.lines), successors, frequency, needed))
        self.lines = []
        return len(self.nodes) - 1

    def fall(self, frequency: float) -> int:
        return self.close((len(self.nodes) + 1,), frequency)

    def branch(self, condition: Rtx, frequency: float, target: int = 0) -> int:
        self.set(PC, _op("if_then_else", VOID, condition, Rtx("label_ref", VOID, (1,)), PC))
        return self.close((target, len(self.nodes) + 1), frequency)

    def aim(self, node: int, target: int) -> None:
        self.nodes[node] = self.nodes[node]._replace(successors=(target, *self.nodes[node].successors[1:]))

    def tangle(self) -> None:
        if branches := [n for n, node in enumerate(self.nodes) if len(node.successors) == 2]:
            self.aim(self.pick(branches), self.random.randrange(1, len(self.nodes)))

    def slot(self, mode: str, number: int) -> Rtx:
        return Rtx("mem", mode, (plus(reg("SI", STACK_POINTER), 8 + 4 * number - size(mode)),), note="spill")

    def memory(self, mode: str, indexes: tuple[int, ...]) -> Rtx:
        base, offset = reg("SI", self.pick(_POINTERS)), self.pick((0, 0, 2, 4))
        addresses = (
            plus(base, offset),
            plus(_op("plus", "SI", base, reg("SI", self.pick(indexes))), offset),
            _op("const", "SI", plus(Rtx("symbol_ref", "SI", ("table",)), offset + 4)),
        )
        return Rtx("mem", mode, (self.pick(addresses),), "v" * (self.random.random() < 0.1))

    def statements(self, frequency: float, counters: tuple[int, ...], depth: int) -> list[int]:
        """Gives the branches that leave the innermost loop."""
        breaks = []
        for _ in range(self.random.randint(2, 4)):
            kind = self.pick(("plain", "plain", "plain", "if", "loop", "break")) if depth else "plain"
            if kind == "loop" and counters:
                self.loop(frequency, counters, depth - 1)
            elif kind == "break" and counters != _COUNTERS:
                breaks.append(self.branch(self.condition(), frequency))
            elif kind == "if":
                test = self.branch(self.condition(), frequency)
                breaks += self.statements(frequency / 2, counters, depth - 1)
                self.aim(test, self.fall(frequency / 2) + 1)
            else:
                self.plain(_COUNTERS[: len(_COUNTERS) - len(counters)])
        return breaks

    def condition(self) -> Rtx:
        x = reg(self.pick(("QI", "SI")), self.pick(_VALUES))
        return _op(self.pick(("ne", "lt", "gt")), VOID, x, self.pick((const_int(0), reg(x.mode, 3))))

    def loop(self, frequency: float, counters: tuple[int, ...], depth: int) -> None:
        counter, step, turns = reg("SI", counters[0]), self.pick((1, 1, -1, -1, 2, 4)), self.pick((1, 3, 5))
        self.set(counter, const_int(0 if step > 0 else turns))
        if step < 0 and self.random.random() < 0.7:
            self.set(counter, self.pick((reg("SI", self.pick(_VALUES)), self.slot("SI", 0))))
            if self.random.random() < 0.7:
                self.set(counter, _op("and", "SI", counter, const_int(3)))
                self.set(counter, plus(counter, 1))
        header = self.fall(frequency) + 1
        breaks = self.statements(frequency * _TURNS, counters[1:], depth)
        self.set(counter, plus(counter, step))
        self.branch(_op("ne", VOID, counter, const_int(max(step, 0) * turns)), frequency * _TURNS, header)
        for node in breaks:
            self.aim(node, len(self.nodes))

    def plain(self, counters: tuple[int, ...]) -> None:
        pick, mode = self.pick, self.pick(("QI", "HI", "SI"))
        x, y, pointer = reg("SI", pick(_VALUES)), reg("SI", pick(_VALUES)), reg("SI", pick(_POINTERS))
        low, slot, memory = reg(mode, x.number), pick(range(3)), self.memory(mode, counters * 3 + _VALUES)
        operand = pick((y, const_int(pick((0, 1, 100, 70_000))), self.slot("SI", slot)))
        stores = reg("SI", pick(_POINTERS))
        masked = [(x, _op("and", "SI", x, const_int(mask(mode))))] * (mode != "SI")
        forms: tuple[list[tuple[Rtx, Rtx]], ...] = (
            [(x, operand)],
            [(x, operand), (y, _op(pick(("plus", "minus", "and")), "SI", y, x))],
            [(x, _op("plus", "SI", x, operand)), (self.slot("SI", slot), x)],
            [(low, pick((memory, self.slot(mode, slot), reg(mode, y.number)))), *masked],
            [(low, memory), (low, plus(low, 1)), (self.slot(mode, slot), low), *masked],
            [
                (x, const_int(0)),
                (low if mode == "SI" else low_part(x, mode), memory),
                (y, _op("xor", "SI", y, x)),
            ],
            [(memory, low)],
            [
                (pointer, stores),
                (pointer, _op("plus", "SI", pointer, y)),
                (Rtx("mem", mode, (pointer,)), low),
            ],
            [(low, Rtx("mem", mode, (pointer,))), *masked, (pointer, plus(pointer, size(mode)))],
            [(pointer, y), (x, pointer)],
            [],
        )
        for place, source in (chosen := pick(forms)):
            self.set(place, source)
        if not chosen:
            call = Insn("call_insn", Rtx("parallel", VOID, ((),)), next(self.uids))
            self.lines.append(kept_line(call, lanes_of([x.number, STACK_POINTER]), _SCRATCH, _SCRATCH))
        elif mode != "SI" and chosen[-1][0] != x:  # What a narrow write leaves open would end the run.
            self.set(x, const_int(1) if x == y else y)
