"""Running RTL on a state, and recording what could be seen from outside."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import cast

from rtl import modes
from rtl.check import natural_mode
from rtl.codes import CODES, RETURNS, RtxClass
from rtl.dataflow import CHANGED_BY_CALLS, writes
from rtl.expr import Rtx
from rtl.meaning import MEANING, compute
from rtl.modes import INT_BITS, VOID
from rtl.operators import AUTO_INCREMENTS, DIVISIONS, EXTRACTS, operand_modes
from rtl.partial import Partial, Word, ones
from rtl.program import Insn
from rtl.registers import ADDRESS, ARG_POINTER, FIRST_PSEUDO, HARD, covered
from rtl.state import State, digest

_CC0 = -1
_EFFECTS = {"call", "asm_input", "asm_operands", "unspec_volatile"}
_COMPARING = (RtxClass.COMPARE, RtxClass.COMM_COMPARE)

Store = Callable[[Word], None]


class UndeterminedError(Exception):
    """Where the code stores or jumps depends on unknown bits."""


@dataclass(frozen=True)
class Event:
    """Something that a rewrite must keep: a volatile access, an auto-increment, a call, an asm or a jump."""

    kind: str
    operands: tuple[Word, ...]
    insn: int
    """Counts the insns run. RTL does not order the events of one insn."""
    registers: dict[int, Word] = field(default_factory=dict)
    memory: dict[int, Word] | None = None
    """The bytes stored since memory was last renewed, if the event can see them."""
    renewals: int = 0


def _bits(mode: str) -> int:
    return 8 * modes.size(mode) or 32


class Machine:
    """Both arms of an `if_then_else` are evaluated, and operands from left to right.

    Bits that RTL leaves open are tracked as unknown; with `garbage`, they get arbitrary values instead.
    With `restless`, each volatile load of an address gives a new value.
    """

    def __init__(self, state: State, garbage: bool = False, restless: bool = False) -> None:
        self.state, self.garbage, self.restless = state, garbage, restless
        self.bits = Partial(self._open_bits)
        self.registers: dict[int, Word] = {}
        self.memory: dict[int, Word] = {}
        """The bytes stored since a call or an asm last renewed memory."""
        self.renewals = 0
        self.trace: list[Event] = []
        self.loaded: set[int] = set()
        self.stored: set[int] = set()
        self.loaded_anywhere = False
        """A load had an address with unknown bits."""
        self.trapped = False
        """A divisor was zero, or may have been."""
        self._insn = self._opened = 0
        self._volatile_loads: Counter[int] = Counter()

    def _open_bits(self, width: int) -> Word:
        self._opened += 1
        return self._fresh(width, "open", self._opened) if self.garbage else Word(0, ones(width))

    def _fresh(self, width: int, *key: object) -> Word:
        return Word(digest(self.state.seed, *key) & ones(width))

    # Registers and memory.

    def register(self, number: int) -> Word:
        """All the bits of one register."""
        if number not in self.registers:
            self._assign(number, self.state.register(number))
        return self.registers[number]

    def _assign(self, number: int, value: int) -> None:
        self.registers[number] = Word(
            value & ones(32 if number < ADDRESS.stop or number == ARG_POINTER else 64)
        )

    def _read(self, x: Rtx) -> Word:
        first, *others = covered(x)
        word = self.register(first)
        for number in others:
            word = self.register(number).with_part(32, 512, word)
        return word.part(0, _bits(x.mode))

    def _write(self, x: Rtx, word: Word, keep_upper: bool) -> None:
        numbers = covered(x)
        width = _bits(x.mode) // len(numbers)
        for index, number in enumerate(reversed(numbers)):
            old = self.register(number)
            if number < FIRST_PSEUDO and width < 32 and not keep_upper:
                old = self._open_bits(32)
            self.registers[number] = old.with_part(0, width, word.part(index * width, width))

    def byte(self, address: int) -> Word:
        return self.memory.get(address) or Word(self.state.byte(address, self.renewals))

    def _load(self, x: Rtx, address: Word, size: int) -> Word:
        self._note_access(x, "load", size, address)
        if address.unknown:
            self.loaded_anywhere = True
            return self._open_bits(8 * size)
        places = _span(address, size)
        self.loaded.update(places)
        if self.restless and "v" in x.flags:
            self._volatile_loads[address.value] += 1
            drawn = self.state.draw("volatile", address.value, self._volatile_loads[address.value])
            return self.bits.const(drawn, 8 * size)
        word = Word(0)
        for place in places:
            word = self.byte(place).with_part(8, 8 * size, word)
        return word

    def _store(self, x: Rtx, address: Word, size: int, word: Word) -> None:
        if address.unknown:
            raise UndeterminedError
        self._note_access(x, "store", size, address, word)
        for index, place in enumerate(reversed(_span(address, size))):
            self.memory[place] = word.part(8 * index, 8)
            self.stored.add(place)

    def _note_access(self, x: Rtx, kind: str, size: int, *operands: Word) -> None:
        if "v" in x.flags:
            self.trace.append(Event(f"volatile {kind} of {size} bytes", operands, self._insn))

    def _address(self, mem: Rtx) -> Word:
        x = mem[0]
        if x.code not in AUTO_INCREMENTS:
            return self.value(x, "SI")
        old, size = self._read(x[0]), modes.size(mem.mode)
        if x.code.endswith("modify"):
            new = self.value(x[1], "SI")
        else:
            new = self.bits.add(old, self.bits.const(size if x.code.endswith("inc") else -size, 32), 32)
        self._write(x[0], new, keep_upper=True)
        self.trace.append(Event(f"auto-increment for {size} bytes", (old, new), self._insn))
        return new if x.code.startswith("pre") else old

    def _field_in_memory(self, x: Rtx) -> tuple[Word, int, int, int]:
        """The address and size of the bytes that hold a field, and the field's low bit and width in them."""
        address, size, position = self._address(x[0]), self.value(x[1], "SI"), self.value(x[2], "SI")
        if size.unknown or position.unknown:
            raise UndeterminedError
        width = size.value if size.value <= 64 else (size.value - 1) % 32 + 1
        skipped, inside = divmod(modes.signed(position.value, "SI"), 8)
        count = max(1, (inside + width + 7) // 8)
        return (
            self.bits.add(address, self.bits.const(skipped, 32), 32),
            count,
            8 * count - inside - width,
            width,
        )

    # Expressions.

    def value(self, x: Rtx, context: str = "SI") -> Word:
        """The value of `x`, in the mode `context` unless it has its own."""
        mode = natural_mode(x)
        mode = context if mode == VOID else mode
        width = _bits(mode)
        match x.code:
            case "const_int":
                return self.bits.const(x.number, width)
            case "reg":
                return self._read(x)
            case "mem":
                return self._load(x, self._address(x), modes.size(mode))
            case "subreg":
                return self._subreg(x)
            case "const":
                return self.value(x[0], mode)
            case "symbol_ref":
                return self.bits.const(self.state.symbol(cast(str, x.ops[0])), width)
            case "label_ref" | "pc":
                return self._fresh(width, x.code, x.ops)
            case "cc0":
                return self.register(_CC0).part(0, width)
            case "scratch":
                return self._open_bits(width)
        if x.code in _EFFECTS:
            return self._effect(x, width)
        if _is_field_in_memory(x):
            address, size, low, bits = self._field_in_memory(x)
            part = self._load(x[0], address, size).part(low, bits)
            return self.bits.resize(part, max(bits, 1), width, x.code == "sign_extract")
        return self._operation(x, mode)

    def _subreg(self, x: Rtx) -> Word:
        inner, outer, word = _bits(natural_mode(x[0])), _bits(x.mode), self.value(x[0])
        if outer > inner:
            return self._open_bits(outer).with_part(0, inner, word)
        return word.part(inner - outer - 8 * x.number, outer)

    def _operation(self, x: Rtx, mode: str) -> Word:
        children = list(x.children())
        written = [natural_mode(child) for child in children]
        if x.code not in MEANING:
            return self._uninterpreted(x, mode, children)
        read_as = operand_modes(x.code, mode, written)
        needed = read_as[:1] if x.code == "if_then_else" else [mode, *read_as]
        if not all(name in INT_BITS for name in needed):
            return self._uninterpreted(x, mode, children)
        args = [self.value(child, name) for child, name in zip(children, read_as, strict=True)]
        self.trapped |= x.code in DIVISIONS and args[1].value == 0
        return compute(self.bits, x.code, _bits(mode), args, [_bits(name) for name in read_as])

    def _operand(self, x: Rtx) -> Word:
        """Sign-extended to 64 bits, so that a folded operand looks the same although it has lost its mode."""
        mode = natural_mode(x)
        mode = "DI" if mode == VOID else mode
        word = self.value(x, mode)
        return self.bits.resize(word, INT_BITS[mode], 64, signed=True) if mode in INT_BITS else word

    def _uninterpreted(self, x: Rtx, mode: str, children: list[Rtx]) -> Word:
        args = [self._operand(child) for child in children]
        if any(arg.unknown for arg in args):
            return self._open_bits(_bits(mode))
        key = (x.code, _atoms(x), [arg.value for arg in args])
        if x.code in CODES and CODES[x.code].rtx_class in _COMPARING:
            return self.bits.const(-self._fresh(1, *key).value, _bits(mode))
        return self._fresh(_bits(mode), mode, *key)

    def _effect(self, x: Rtx, width: int) -> Word:
        if x.code == "call":
            callee = self._address(x[0]) if x[0].code == "mem" else self.value(x[0])
            self._observe("call", [callee, self._operand(x[1])], HARD)
            self._renew(CHANGED_BY_CALLS)
        else:
            inputs = [child for child in x.children() if child.code != "asm_input"]
            self._observe(" ".join(map(str, [x.code, *_atoms(x)])), map(self._operand, inputs), HARD)
            self._renew(())
        return self.bits.const(self.state.draw("result", self.renewals), width)

    def _observe(self, kind: str, operands: Iterable[Word], registers: Iterable[int]) -> None:
        operands = tuple(operands)
        seen = {number: self.register(number) for number in sorted(registers)}
        self.trace.append(Event(kind, operands, self._insn, seen, dict(self.memory), self.renewals))

    def _renew(self, registers: Iterable[int]) -> None:
        self.renewals += 1
        self.memory = {}
        for number in registers:
            self._assign(number, self.state.draw("reg", number, self.renewals))

    # Insns.

    def execute(self, insn: Insn) -> None:
        if not insn.executed:
            return
        self._insn += 1
        if insn.pattern is None:
            self._observe(f"{insn.kind} {insn.uid}, which is not understood", (), writes(insn))
            self._renew(writes(insn))
            return
        # A parallel reads all that it needs before it writes anything, and its sets outlast its clobbers.
        pending: list[tuple[Store, Word]] = []
        self._statement(insn.pattern, pending)
        for store, word in pending:
            store(word)

    def _statement(self, x: Rtx, pending: list[tuple[Store, Word]]) -> None:
        match x.code:
            case "set":
                mode = natural_mode(x[0])
                word = self.value(x[1], "SI" if mode == VOID else mode)
                pending.append((self._place(x[0]), word))
            case "parallel" | "sequence":
                for part in x.children():
                    self._statement(part, pending)
            case "clobber" if x[0].code == "mem" and x[0].mode == "BLK":
                self._observe("clobber of memory", (), ())
                self._renew(())
            case "clobber" if x[0].code != "const_int":
                pending.insert(0, (self._place(x[0]), self._open_bits(_bits(x[0].mode))))
            case "cond_exec" if self._holds(x[0]):
                self._statement(x[1], pending)
            case "trap_if" if self._holds(x[0]):
                self._observe("trap", [self._operand(x[1])], HARD)
            case "prefetch":
                self.trace.append(Event("prefetch", (self.value(x[0]),), self._insn))
            case code if code in RETURNS:
                self._observe(code, (), HARD)
            case code if code in _EFFECTS:
                self._effect(x, 0)

    def _holds(self, condition: Rtx) -> bool:
        word = self.value(condition, "QI")
        if word.unknown and not word.value:
            raise UndeterminedError
        return bool(word.value)

    def _jump(self, target: Word) -> None:
        if target.unknown:
            raise UndeterminedError
        if target != self.value(Rtx("pc")):
            self.trace.append(Event("jump", (target,), self._insn))

    def _place(self, x: Rtx, keep_rest: bool = False) -> Store:
        """How to write to `x`. Its addresses are evaluated now."""
        match x.code:
            case "reg":
                return lambda word: self._write(x, word, keep_rest)
            case "mem":
                address = self._address(x)
                return lambda word: self._store(x, address, modes.size(x.mode), word)
            case "strict_low_part":
                return self._place(x[0], keep_rest=True)
            case "subreg":
                return self._subreg_place(x, keep_rest)
            case "pc":
                return self._jump
            case "cc0":
                return lambda word: self.registers.update({_CC0: word})
        if x.code in EXTRACTS:
            return self._field_place(x)
        parts = [self._place(part) for part in x.walk() if part.code == "reg"]
        return lambda word: _each(parts, word)

    def _subreg_place(self, x: Rtx, keep_rest: bool) -> Store:
        inner, outer = _bits(natural_mode(x[0])), _bits(x.mode)
        if outer >= inner:
            whole = self._place(x[0], keep_rest)
            return lambda word: whole(word.part(0, inner))
        if x[0].code == "mem":
            address = self.bits.add(self._address(x[0]), Word(x.number), 32)
            return lambda word: self._store(x[0], address, outer // 8, word)
        whole, low = self._place(x[0], keep_rest), inner - outer - 8 * x.number

        def store(word: Word) -> None:
            old = self.value(x[0])
            if outer < 32 and not keep_rest:
                old = old.with_part(low - low % 32, min(inner, 32), self._open_bits(32))
            whole(old.with_part(low, outer, word))

        return store

    def _field_place(self, x: Rtx) -> Store:
        if x[0].code == "mem":
            address, size, low, width = self._field_in_memory(x)
            old = self._load(x[0], address, size)
            return lambda word: self._store(x[0], address, size, old.with_part(low, width, word))
        whole, inner = self._place(x[0]), _bits(natural_mode(x[0]))
        bits, position = self.value(x[1]), self.value(x[2])
        start = inner - position.value - bits.value
        if bits.unknown or position.unknown or start < 0:
            return lambda word: whole(self._open_bits(inner))
        return lambda word: whole(self.value(x[0]).with_part(start, bits.value, word))


def _is_field_in_memory(x: Rtx) -> bool:
    """A QI mem only says where such a field's bits are counted from: the field may run past it."""
    return x.code in EXTRACTS and x[0].code == "mem" and x[0].mode == "QI"


def _each(stores: list[Store], word: Word) -> None:
    for store in stores:
        store(word)


def _span(address: Word, size: int) -> list[int]:
    return [(address.value + offset) % (1 << 32) for offset in range(size)]


def _atoms(x: Rtx) -> list[int | str]:
    return [op for op in x.ops if isinstance(op, int | str)]
