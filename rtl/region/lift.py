"""Turns RTL into a segment: registers become the values that they hold, and side effects are put in order."""

import zlib
from collections import Counter
from dataclasses import replace
from functools import reduce

from rtl import linear, modes, registers
from rtl.expr import Rtx, const_int, reg, register_numbers
from rtl.graph import Node
from rtl.insn import dataflow
from rtl.insn.idioms import idiom
from rtl.insn.liftable import (
    CHOICES,
    is_branch,
    is_counted_branch,
    is_operation,
    is_value,
    may_divide_by_zero,
    may_trap,
    plain_sets,
    steps_register,
    sure_traps,
    tracked,
)
from rtl.insn.multiple import multiple
from rtl.modes import INT_BITS, VOID, signed
from rtl.operators import AUTO_INCREMENTS, COMMUTATIVE, COMPARISONS, REVERSED, SYMBOLIC, operand_modes
from rtl.program import ChainInsn, Region, Repertoire
from rtl.region.segment import HOLE, Effect, Guard, Hole, Kept, Load, MemoryAccess, Output, Segment
from rtl.well_formed import natural_mode

_RESULTS = 1 << 40  # Leaves are numbered: registers, then symbols, then the results of effects.
_SYMBOLS = 1 << 32
_ADDRESS_REGISTERS = frozenset({*registers.ADDRESS, registers.ARG_POINTER})
_SEALED = SYMBOLIC | AUTO_INCREMENTS | {"asm_operands", "var_location", "entry_value", "const_vector"}


def lift(code: Rtx | Region, *, as_written: bool = False) -> Segment:
    """A block must be a piece from `rtl.region.pieces.cut`. With `as_written`, no insn folds into another."""
    return _lift_expression(code) if isinstance(code, Rtx) else _lift_block(code, as_written)


def _lift_expression(x: Rtx) -> Segment:
    flagged = {r.number for r in x.walk() if r.code == "reg" and "f" in r.flags}
    lifter = _Lifter(None, frozenset(flagged) | _stepped(x), hold=False)
    uses = Counter(register_numbers(x))
    if any(uses[number] > 1 for number in _stepped(x)):  # RTL does not say which value the other use sees.
        lifter.effects.append(Kept(None, 0, x, (), "opaque"))
    elif natural_mode(x) in INT_BITS or is_value(x):
        value = lifter.value(x, natural_mode(x) if natural_mode(x) != VOID else "SI")
        stack = [Output(*lifter.contents[n]) for n in lifter.contents if n == registers.STACK_POINTER]
        return lifter.finish([Output(None, value), *stack])
    else:
        lifter.keep(x, "opaque", operands=True)
    return lifter.finish([])


def _lift_block(block: Region, as_written: bool) -> Segment:
    patterns = [insn.pattern for insn in block.insns if insn.executed and insn.pattern]
    lifter = _Lifter(block, block.pointers.union(*map(_stepped, patterns)), hold=as_written)
    executed = [insn for insn in block.insns if insn.executed]
    for insn in executed:
        lifter.run(insn, last=insn is executed[-1])
    live = block.live_out
    kept = lifter.effects[-1] if lifter.effects else None
    if isinstance(kept, Kept) and kept.last and kept.insn:
        access = dataflow.access(replace(kept.insn, pattern=kept.pattern))
        live = (live - access.kills) | (access.reads if block.hard_only else access.reads - registers.HARD)
        live |= access.reads.intersection(lifter.contents)
    for number in registers.CALL_USED:  # A helper call must know which of these to save.
        if number in live and number not in lifter.contents:
            lifter.read(reg("SI", number))
    outputs = [Output(x, value) for number, (x, value) in lifter.contents.items() if number in live]
    return lifter.finish([_demanded(lifter, output, block) for output in outputs], live)


def _demanded(lifter: "_Lifter", output: Output, block: Region) -> Output:
    x = output.register
    mode = block.demanded.get(x.number) if x and x.number in registers.DATA else None
    if not (x and mode) or INT_BITS[mode] >= INT_BITS[x.mode]:
        return output
    return Output(replace(x, mode=mode), lifter.resize(output.value, mode))


def _stepped(x: Rtx) -> frozenset[int]:
    return frozenset(y[0].number for y in x.walk() if y.code in AUTO_INCREMENTS and y[0].code == "reg")


class _Lifter:
    def __init__(self, block: Region | None, pointers: frozenset[int], hold: bool) -> None:
        self.block, self.hold = block, hold
        self.pointers = (pointers - registers.HARD) | _ADDRESS_REGISTERS
        self.insn: ChainInsn | None = None
        self.nodes: list[Node] = []
        self.numbers: dict[Node, int] = {}
        self.forms: list[linear.LinearForm] = []
        self.leaves: dict[int, Rtx] = {}
        self.loads: dict[int, Load] = {}
        self.equal: list[tuple[int, int]] = []
        self.effects: list[Effect] = []
        self.contents: dict[int, tuple[Rtx, int]] = {}
        """For each register: how it was last written, and its value. In the order of those writes."""
        self.together: set[frozenset[int]] = set()
        self.arms: list[tuple[int, bool]] = []
        """The condition of each select that is being lifted, and whether this is its first arm."""
        self.divisors: set[int] = set()
        """Those that divide whatever the conditions are."""

    def finish(self, outputs: list[Output], live: frozenset[int] = frozenset()) -> Segment:
        loads = {}
        for value, load in self.loads.items():
            later = range(load.earliest, len(self.effects))
            ends = (k for k in later if self.may_change(self.effects[k], self.nodes[value]))
            loads[value] = load._replace(latest=next(ends, len(self.effects)))
        return Segment(
            tuple(self.nodes),
            self.leaves,
            loads,
            tuple(self.equal),
            tuple(self.effects),
            tuple(outputs),
            self.pointers,
            self.block,
            live,
            self.hold,
            frozenset(self.together),
        )

    def node(self, op: str, mode: str, *args: int, data: int = 0) -> int:
        node = Node(op, mode, tuple(sorted(args)) if op in COMMUTATIVE else args, data)
        if node not in self.numbers:
            self.numbers[node] = len(self.nodes)
            self.forms.append(self.form(node))
            self.nodes.append(node)
        return self.numbers[node]

    def form(self, node: Node) -> linear.LinearForm:
        if node.op == "hold":
            return self.forms[node.args[0]]
        own = linear.over_operands(node, lambda a: None if self.forms[a].terms else self.forms[a].offset)
        if own is None:
            return linear.atom(len(self.nodes))
        return linear.combine(((self.forms[a], scale) for a, scale in own.terms), own.offset, node.mode)

    def constant(self, mode: str, value: int) -> int:
        return self.node("const_int", mode, data=signed(value, mode))

    def result(self, mode: str, stepped: bool = False) -> int:
        """A leaf for what the next effect defines."""
        return self.node("leaf", mode, data=_RESULTS + 2 * len(self.effects) + stepped)

    def resize(self, value: int, mode: str, widen: str = "paradoxical") -> int:
        change = INT_BITS[mode] - INT_BITS[self.nodes[value].mode]
        return self.node(widen if change > 0 else "truncate", mode, value) if change else value

    def shift(self, op: str, value: int, count: int) -> int:
        return self.node(op, self.nodes[value].mode, value, self.constant("SI", count)) if count else value

    def read(self, x: Rtx) -> int:
        if x.number not in self.contents:
            whole = replace(x, mode="SI") if x.number in registers.HARD else x
            leaf = self.node("leaf", whole.mode, data=x.number)
            self.leaves[leaf] = whole
            self.contents[x.number] = (whole, leaf)
        return self.resize(self.contents[x.number][1], x.mode)

    def write(self, x: Rtx, value: int) -> None:
        self.contents.pop(x.number, None)
        self.contents[x.number] = (x, value)

    def value(self, x: Rtx, mode: str) -> int:
        """The value of `x` where its context has `mode`."""
        if x.code == "const_int":
            return self.constant(mode, x.number)
        mode = x.mode if x.mode in INT_BITS else mode
        if not is_operation(x):
            return self.keep(x, "opaque", operands=True, mode=mode)
        match x.code:
            case "reg":
                return self.read(x)
            case "mem":
                return self.load(x)
            case "if_then_else":
                return self.select(x, mode)
            case "subreg":
                whole = self.value(x[0], mode)
                below = modes.size(self.nodes[whole].mode) - modes.size(mode) - x.number
                return self.resize(self.shift("lshiftrt", whole, 8 * max(below, 0)), mode)
            case "const":
                return self.value(x[0], mode)
            case "symbol_ref" | "label_ref":
                return self.symbol(x)
        read_as = operand_modes(x.code, mode, [natural_mode(y) for y in x.children()])
        operands = list(map(self.value, x.children(), read_as))
        if may_divide_by_zero(x):
            operands[1] = self.divisor(operands[1], mode)
        return self.node(x.code, mode, *operands)

    def select(self, x: Rtx, mode: str) -> int:
        """Both arms become values, so what may trap in one is made harmless unless that arm is taken."""
        if x[1].code == x[2].code == "mem" and x[1].flags == x[2].flags and not _stepped(x):
            address = Rtx("if_then_else", "SI", (x[0], _with_shifts(x[1][0]), _with_shifts(x[2][0])))
            return self.value(Rtx("mem", mode, (address, *x[1].ops[1:]), x[1].flags), mode)
        condition, either = self.value(x[0], "QI"), set(sure_traps(x[2]))
        for y in sure_traps(x[1]):
            if y in either and is_value(y, pure=True):  # What both arms do needs no guard.
                self.value(y, y.mode)

        def arm(first: bool, otherwise: int | None = None) -> int:
            self.arms.append((condition, first))
            part = x[1] if first else x[2]
            value = self.value(part, mode) if otherwise is None else self.load(part, otherwise)
            self.arms.pop()
            return value

        for first, part in ((True, x[1]), (False, x[2])):
            if part.code == "mem" and mode != "DI":  # A guarded load is a select itself.
                otherwise, before = arm(not first), len(self.effects)
                value = arm(first, otherwise)
                if any(isinstance(e, MemoryAccess) and e.value == value for e in self.effects[before:]):
                    return value
                arms = (value, otherwise) if first else (otherwise, value)
                return self.node("if_then_else", mode, condition, *arms)
        return self.node("if_then_else", mode, condition, arm(True), arm(False))

    def guard(self) -> int:
        """What holds where the present arm is taken."""
        truths = []
        for condition, holds in self.arms:
            op, _, args, _ = self.nodes[condition]
            if op not in COMPARISONS:
                op, args = "ne", (condition, self.constant(self.nodes[condition].mode, 0))
            truths.append(self.node(op if holds else REVERSED[op], "QI", *args))
        return reduce(lambda a, b: self.node("and", "QI", a, b), dict.fromkeys(truths))

    def divisor(self, value: int, mode: str) -> int:
        """An arm that is not taken divides by 1."""
        if not self.arms:
            self.divisors.add(value)
        if value in self.divisors:
            return value
        return self.node("if_then_else", mode, self.guard(), value, self.constant(mode, 1))

    def symbol(self, x: Rtx) -> int:
        """Numbered by name, so that the order of a sum does not depend on how it was spelled."""
        data = _SYMBOLS + zlib.crc32(ascii(x.ops).encode())
        while self.leaves.setdefault(self.node("leaf", "SI", data=data), x).ops != x.ops:
            data += 1
        return self.node("leaf", "SI", data=data)

    def load(self, mem: Rtx, otherwise: int | None = None) -> int:
        """`otherwise` is its value in an arm that is not taken, where any will do."""
        if steps_register(mem):
            return self.access(mem, None, otherwise=otherwise)
        node = Node("mem", mem.mode, (self.value(_with_shifts(mem[0]), "SI"),))
        if "v" in mem.flags or (self.arms and not any(self.nodes[v][:3] == node[:3] for v in self.loads)):
            if mem.mode == "DI":
                return self.in_halves(mem, node.args[0])
            return self.access(mem, None, node.args[0], otherwise)
        since = len(self.effects)
        while since and not self.may_change(self.effects[since - 1], node):
            since -= 1
        state = self.insn_number() if self.hold else since
        value = self.node("mem", mem.mode, *node.args, data=state)
        self.loads.setdefault(value, Load(mem, since, since))
        store = self.effects[since - 1] if since else None
        if (
            isinstance(store, MemoryAccess)
            and (above := self.distance(store, node)) is not None
            and above >= 0
        ):
            below = modes.size(store.mem.mode) - modes.size(mem.mode) - above
            if below >= 0 and not self.hold:
                self.equal.append(
                    (value, self.resize(self.shift("lshiftrt", store.value, 8 * below), mem.mode))
                )
        return value

    def in_halves(self, mem: Rtx, address: int) -> int:
        half, after = (
            replace(mem, mode="SI", note=""),
            self.node("plus", "SI", address, self.constant("SI", 4)),
        )
        high, low = (self.resize(self.access(half, None, at), "DI", "zero_extend") for at in (address, after))
        return self.node("ior", "DI", self.shift("ashift", high, 32), low)

    def insn_number(self) -> int:
        assert self.block
        return next(n for n, insn in enumerate(self.block.insns) if insn is self.insn)

    def distance(self, store: MemoryAccess, load: Node) -> int | None:
        """How far above a plain store the load is, if that is a constant."""
        here, there = self.forms[load.args[0]], self.forms[store.address]
        apart = store.is_plain_store and here.terms == there.terms
        return signed(here.offset - there.offset, "SI") if apart else None

    def may_change(self, effect: Effect, load: Node) -> bool:
        if isinstance(effect, Kept):
            return self.block is not None
        if not effect.store:  # After a pop, an interrupt may overwrite what was on the stack.
            return effect.stepped is not None and effect.mem[0][0].number == registers.STACK_POINTER
        here, there = self.forms[load.args[0]], self.forms[effect.address]
        return not effect.is_plain_store or linear.may_overlap(here, load.mode, there, effect.mem.mode)

    def access(
        self, mem: Rtx, stored: int | None, address: int | None = None, otherwise: int | None = None
    ) -> int:
        stepped = guard = None
        if self.arms:
            guard = Guard(self.guard(), self.constant(mem.mode, 0) if otherwise is None else otherwise)
        if steps_register(mem):
            address, stepped = self.read(mem[0][0]), self.result("SI", stepped=True)
            self.write(mem[0][0], stepped)
        elif address is None:
            address = self.value(_with_shifts(mem[0]), "SI")
        value = self.result(mem.mode) if stored is None else stored
        self.effects.append(
            MemoryAccess(
                self.insn, len(self.nodes), mem, stored is not None, value, address, stepped, guard=guard
            )
        )
        return value

    def run(self, insn: ChainInsn, last: bool) -> None:
        self.insn, x = insn, insn.pattern
        if moves := multiple(x):
            stays = moves.role in ("load multiple", "store multiple")
            holes: tuple[Hole, ...] = ()
            if stays:
                holes = (Hole(self.value(_with_shifts(moves.address), "SI"), "address"),)
            self.effects.append(Kept(insn, len(self.nodes), x, holes, moves.role, last=True))
        elif (known := idiom(x)) and not (known.role == "long dbra" and self.is_pointer(known.register)):
            held = (known.register,) if known.register else ()
            holes = tuple(Hole(self.value(y, y.mode), "register") for y in held)
            self.effects.append(Kept(insn, len(self.nodes), x, holes, known.role, last=True))
        elif sets := plain_sets(insn):
            values = [self.value(y[1], natural_mode(y[0])) for y in sets]
            if len(values) > 1:
                self.together.add(frozenset(values))
            for y, value in sorted(zip(sets, values, strict=True), key=lambda pair: pair[0][0].code != "mem"):
                self.assign(y[0], value)
        elif x and is_branch(x):
            hole = Hole(self.value(x[1][0], "QI"), "condition")
            role = "branch unless" if x[1][1].code == "pc" else "branch"
            choice = x[1].with_ops(Rtx(HOLE, VOID, (0,)), *x[1].ops[1:])
            self.effects.append(
                Kept(insn, len(self.nodes), x.with_ops(x[0], choice), (hole,), role, last=True)
            )
        elif x and is_counted_branch(x) and not self.is_pointer(next(x.children())[1][0][0]):
            counter = Hole(self.value(next(x.children())[1][0][0], "HI"), "register")
            self.effects.append(Kept(insn, len(self.nodes), x, (counter,), "dbra", last=True))
        else:
            assert self.block
            is_free = self.block.repertoire is Repertoire.RTL and not self.block.hard_only
            self.keep(x, _role(insn), operands=is_free, last=last)

    def is_pointer(self, x: Rtx | None) -> bool:
        return x is not None and x.number in self.pointers

    def assign(self, place: Rtx, value: int) -> None:
        if place.code == "mem":
            self.access(place, value)
            return
        if strict := place.code == "strict_low_part":
            place = place[0] if place[0].code == "subreg" else self.low_part(place[0])
        if place.code == "subreg" and _keeps_the_rest(place, strict):
            size = INT_BITS[place.mode]
            place, value = place[0], self.insert(place[0], value, size, 8 * place.number)
        elif place.code == "zero_extract":
            place, value = place[0], self.insert(place[0], value, place[1].number, place[2].number)
        elif place.code == "subreg":
            place, value = place[0], self.resize(value, place[0].mode)
        self.write(place, self.node("hold", place.mode, value, data=len(self.nodes)) if self.hold else value)

    def low_part(self, register: Rtx) -> Rtx:
        """A hard register as a subreg of as much of it as has a known value."""
        whole = self.contents[register.number][0].mode if register.number in self.contents else "SI"
        below = modes.size(whole) - modes.size(register.mode)
        return Rtx("subreg", register.mode, (replace(register, mode=whole), below)) if below > 0 else register

    def insert(self, register: Rtx, value: int, size: int, position: int) -> int:
        """The register's value with a field, `position` bits from its high end, replaced."""
        mode, low = register.mode, INT_BITS[register.mode] - size - position
        ones, (op, part, _, number) = (1 << size) - 1, self.nodes[value]
        if op == "const_int" and mode == "SI" and not low and size == INT_BITS[part]:
            field = self.constant(mode, number & ones)  # No pattern extends a constant.
        else:
            field = self.resize(value, mode, "zero_extend")
        if size < INT_BITS[part]:
            field = self.node("and", mode, field, self.constant(mode, ones))
        rest = self.node("and", mode, self.read(register), self.constant(mode, ~(ones << low)))
        if self.nodes[field] == Node("const_int", mode, (), 0):
            return rest
        return self.node("ior", mode, rest, self.shift("ashift", field, low))

    def keep(self, x: Rtx | None, role: str, operands: bool, mode: str = VOID, last: bool = False) -> int:
        """Add `x` as it is, with holes for its addresses and, if `operands`, for its integer operands."""
        holes: list[Hole] = []

        def hole(y: Rtx, use: str, size: int = 1) -> Rtx:
            value = self.value(y, y.mode) if use == "register" else self.value(_with_shifts(y), "SI")
            holes.append(Hole(value, use, size))
            return Rtx(HOLE, VOID, (len(holes) - 1,))

        def punch(y: Rtx, parent: Rtx | None) -> Rtx:
            if y.code in _SEALED or (
                parent and parent.code in CHOICES and y is not parent[0] and may_trap(y)
            ):
                return y
            if y.code == "mem" and is_value(y[0], pure=True):
                use = "target" if parent and parent.code == "call" else "address"
                return y.with_ops(hole(y[0], use, modes.size(y.mode) or 1), *y.ops[1:])
            if operands and parent and _is_operand(y, parent, self.block is None):
                return hole(y, "register")
            return y.map(lambda child: punch(child, y))

        pattern = punch(x, None) if x and not any(y.code == "asm_operands" for y in x.walk()) else x
        value = self.result(mode) if mode != VOID else None
        self.effects.append(Kept(self.insn, len(self.nodes), pattern, tuple(holes), role, value, last))
        return -1 if value is None else value


def _is_operand(y: Rtx, parent: Rtx, bare: bool) -> bool:
    """Whether `y` is an integer that `parent`, which has no meaning here, only reads."""
    if y.mode not in INT_BITS or y.code == "mem" or not is_value(y, pure=True):
        return False
    written = parent.code in ("set", "clobber", "use", "strict_low_part", "subreg", "zero_extract")
    return bare or not (written or tracked(y))


def _with_shifts(address: Rtx) -> Rtx:
    """In an address, a multiply by a power of two is GCC's spelling of a shift, and must not cost more."""
    if address.code not in ("plus", "minus", "neg", "mult"):
        return address
    x = address.map(_with_shifts)
    if (
        x.code == "mult"
        and x[1].code == "const_int"
        and 1 < x[1].number < 1 << 31
        and x[1].number.bit_count() == 1
    ):
        return Rtx("ashift", x.mode, (x[0], const_int(x[1].number.bit_length() - 1)))
    return x


def _keeps_the_rest(subreg: Rtx, strict: bool) -> bool:
    """Unless it is strict, a write to the low part of a single register leaves the rest unknown."""
    above = modes.size(subreg[0].mode) - modes.size(subreg.mode)
    return above > 0 and (strict or subreg[0].mode == "DI" or subreg.number != above)


def _role(insn: ChainInsn) -> str:
    x = insn.pattern
    if x == dataflow.BLOCKAGE or (x and x.code in ("use", "clobber") and not _stepped(x)):
        return "nothing"
    if x and x.code == "set" and x[0].code == "pc" and x[1].code == "label_ref":
        return "jump"
    call = x[1] if x and x.code == "set" and x[0].code == "reg" and x[0].number in registers.HARD else x
    if call and call.code == "call" and call[0].code == "mem" and is_value(call[0][0], pure=True):
        return "sibling call" if "j" in insn.flags else "call"
    return "return" if x and x.code in ("return", "simple_return") else "opaque"
