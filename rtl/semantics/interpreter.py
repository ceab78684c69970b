"""What RTL's expressions and statements do, whatever stands for a value.

`rtl.semantics.concrete` runs this on numbers, and `rewrites.proof.code.blocks` on terms.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any, Generic, Protocol, TypeVar

from rtl import modes
from rtl.codes import COMPARING, RETURNS
from rtl.expr import Rtx
from rtl.insn.dataflow import changed_by_call, writes
from rtl.meaning import MEANING, Bits, compute
from rtl.modes import INT_BITS, VOID
from rtl.operators import AUTO_INCREMENTS, DIVISIONS, EXTRACTS, operand_modes
from rtl.program import ChainInsn, Region
from rtl.registers import FIRST_PSEUDO, HARD, STACK_POINTER, covered
from rtl.well_formed import natural_mode

Word = TypeVar("Word")
Memory = TypeVar("Memory")
Store = Callable[[Word], None]

CC0 = -1
_EFFECTS = {"call", "asm_input", "asm_operands", "unspec_volatile"}


class Words(Bits[Word], Protocol[Word]):
    """`Bits` that can be taken apart. A word reads as zero above its width."""

    def part(self, a: Word, low: int, width: int) -> Word: ...
    def with_part(self, a: Word, low: int, width: int, part: Word) -> Word: ...


@dataclass(frozen=True)
class Event(Generic[Word, Memory]):
    """Something that a rewrite must keep: a volatile access, a push or pop, a call, an asm or a jump."""

    kind: str
    operands: tuple[Word, ...]
    insn: int
    """Counts the insns run. RTL does not order the events of one insn."""
    registers: dict[int, Word] = field(default_factory=dict)
    memory: Memory | None = None
    """What was stored since memory was last renewed, if the event can see it."""
    renewals: int = 0


@cache
def mode_bits(mode: str) -> int:
    return 8 * modes.size(mode) or 32


class Interpreter(ABC, Generic[Word, Memory]):
    """Operands are evaluated from left to right. Of an `if_then_else`, only the arm that is taken runs."""

    def __init__(self, bits: Words[Word]) -> None:
        self.bits = bits
        self.registers: dict[int, Word] = {}
        self.renewals = 0
        """How often a call or an asm has given memory new contents."""
        self.trace: list[Event[Word, Memory]] = []
        self.steps: Counter[int] = Counter()
        """The other auto-increments, by size. Nothing can see when they happen."""
        self._insn = 0
        self._running = ChainInsn("insn", None)

    # What depends on the kind of word.

    @abstractmethod
    def _open_bits(self, width: int) -> Word:
        """Bits that RTL leaves open."""

    @abstractmethod
    def _incoming(self, number: int, renewals: int) -> Word:
        """A register on entry, or as a call has left it."""

    @abstractmethod
    def _symbol(self, name: str) -> Word: ...

    @abstractmethod
    def _result(self, width: int) -> Word:
        """What the latest call or asm has given."""

    @abstractmethod
    def _function(self, key: tuple[Any, ...], args: Sequence[Word], width: int) -> Word:
        """A value of which nothing is known but that `key` and `args` fix it."""

    @abstractmethod
    def _fetch(self, address: Word, size: int, volatile: bool) -> Word: ...

    @abstractmethod
    def _put(self, address: Word, size: int, word: Word) -> None: ...

    @abstractmethod
    def _stores(self) -> Memory:
        """A copy of what was stored since memory was last renewed."""

    @abstractmethod
    def _forget_stores(self) -> None: ...

    @abstractmethod
    def _divide_by(self, divisor: Word) -> None: ...

    @abstractmethod
    def _is_true(self, word: Word) -> bool: ...

    @abstractmethod
    def _arm(self, condition: Word, taken_if: bool, x: Rtx, mode: str) -> Word:
        """The value of an arm without effects. It loads and divides only where it may be taken."""

    @abstractmethod
    def _number(self, word: Word) -> int:
        """The value of a word that says how many bytes an access has."""

    @abstractmethod
    def _jump(self, target: Word) -> None: ...

    # Registers and memory.

    def register(self, number: int) -> Word:
        """All the bits of one register."""
        if number not in self.registers:
            self.registers[number] = self._incoming(number, 0)
        return self.registers[number]

    def _read(self, x: Rtx) -> Word:
        if x.mode == "SI":
            return self.bits.part(self.register(x.number), 0, 32)
        first, *others = covered(x)
        word = self.register(first)
        for count, number in enumerate(others, 1):
            word = self.bits.with_part(self.register(number), 32, 32 * count, word)
        return self.bits.part(word, 0, mode_bits(x.mode))

    def _write(self, x: Rtx, word: Word, keep_upper: bool) -> None:
        numbers = covered(x)
        width = mode_bits(x.mode) // len(numbers)
        for index, number in enumerate(reversed(numbers)):
            old = self.register(number)
            if number < FIRST_PSEUDO and width < 32 and not keep_upper:
                old = self._open_bits(32)
            part = self.bits.part(word, index * width, width)
            self.registers[number] = self.bits.with_part(old, 0, width, part)

    def _load(self, x: Rtx, address: Word, size: int) -> Word:
        self._note_access(x, "load", size, address)
        return self._fetch(address, size, "v" in x.flags)

    def _store(self, x: Rtx, address: Word, size: int, word: Word) -> None:
        word = self.bits.part(word, 0, 8 * size)
        self._note_access(x, "store", size, address, word)
        self._put(address, size, word)

    def _note_access(self, x: Rtx, kind: str, size: int, *operands: Word) -> None:
        if "v" in x.flags:
            self.trace.append(Event(f"volatile {kind} of {size} bytes", operands, self._insn))

    def _long(self, x: Rtx) -> Word:
        return self.bits.part(self.value(x), 0, 32)

    def _address(self, mem: Rtx) -> Word:
        x = mem[0]
        if x.code not in AUTO_INCREMENTS:
            return self._long(x)
        old, size = self._read(x[0]), modes.size(mem.mode)
        if x.code.endswith("modify"):
            new = self.value(x[1], "SI")
        else:
            new = self.bits.add(old, self.bits.const(size if x.code.endswith("inc") else -size, 32), 32)
        self._write(x[0], new, keep_upper=True)
        if x[0].code == "reg" and x[0].number == STACK_POINTER:
            self.trace.append(Event(f"auto-increment for {size} bytes", (old, new), self._insn))
        else:
            self.steps[size] += 1
        return new if x.code.startswith("pre") else old

    def _field_in_memory(self, x: Rtx) -> tuple[Word, int, int, int]:
        """The address and size of the bytes that hold a field, and the field's low bit and width in them."""
        bits, address, size, position = self.bits, self._address(x[0]), self._long(x[1]), self._long(x[2])
        width, inside = self._number(size), self._number(bits.part(position, 0, 3))
        width = width if width <= 64 else (width - 1) % 32 + 1
        count = max(1, (inside + width + 7) // 8)
        skipped = bits.ashr(position, bits.const(3, 32), 32)
        return bits.add(address, skipped, 32), count, 8 * count - inside - width, width

    # Expressions.

    def value(self, x: Rtx, context: str = "SI") -> Word:
        """The value of `x`, in the mode `context` unless it has its own."""
        if x.code == "reg":
            return self._read(x)
        mode = natural_mode(x)
        mode = context if mode == VOID else mode
        width = mode_bits(mode)
        match x.code:
            case "const_int":
                return self.bits.const(x.number, width)
            case "mem" if mode == "BLK":
                return self._address(x)
            case "mem":
                return self._load(x, self._address(x), modes.size(mode))
            case "subreg":
                return self._subreg(x)
            case "const":
                return self.value(x[0], mode)
            case "symbol_ref":
                return self.bits.part(self._symbol(str(x.ops[0])), 0, width)
            case "label_ref" | "pc":
                return self._function((x.code, x.ops), (), width)
            case "cc0":
                return self.bits.part(self.register(CC0), 0, width)
            case "scratch":
                return self._open_bits(width)
        if x.code in _EFFECTS:
            return self._effect(x, width)
        if _is_field_in_memory(x):
            address, size, low, bits = self._field_in_memory(x)
            part = self.bits.part(self._load(x[0], address, size), low, bits)
            return self.bits.resize(part, bits, width, x.code == "sign_extract" and bits > 0)
        return self._operation(x, mode)

    def _subreg(self, x: Rtx) -> Word:
        inner, outer, word = mode_bits(natural_mode(x[0])), mode_bits(x.mode), self.value(x[0])
        if outer > inner:
            return self.bits.with_part(self._open_bits(outer), 0, inner, word)
        return self.bits.part(word, inner - outer - 8 * x.number, outer)

    def _operation(self, x: Rtx, mode: str) -> Word:
        children = x.children()
        if x.code not in MEANING:
            return self._uninterpreted(x, mode, children)
        read_as, widths = _read_as(x.code, mode, *map(natural_mode, children))
        if x.code == "if_then_else":
            return self._select(x, mode, read_as)
        if not widths:
            return self._uninterpreted(x, mode, children)
        args = [*map(self.value, children, read_as)]
        if x.code in DIVISIONS:
            self._divide_by(args[1])
        return compute(self.bits, x.code, mode_bits(mode), args, widths)

    def _select(self, x: Rtx, mode: str, read_as: Sequence[str]) -> Word:
        condition = self.value(x[0], read_as[0])
        if _has_effects(x[1]) or _has_effects(x[2]):
            taken = 1 if self._is_true(condition) else 2
            return self.value(x[taken], read_as[taken])
        arms = [self._arm(condition, n == 1, x[n], read_as[n]) for n in (1, 2)]
        return compute(self.bits, x.code, mode_bits(mode), [condition, *arms], [*map(mode_bits, read_as)])

    def _operand(self, x: Rtx) -> Word:
        """Sign-extended to 64 bits, so that a folded operand looks the same although it has lost its mode."""
        mode = natural_mode(x)
        mode = "DI" if mode == VOID else mode
        word = self.value(x, mode)
        return self.bits.resize(word, INT_BITS[mode], 64, signed=True) if mode in INT_BITS else word

    def _uninterpreted(self, x: Rtx, mode: str, children: Sequence[Rtx]) -> Word:
        args = [self._operand(child) for child in children]
        if x.code in COMPARING:
            return self.bits.resize(self._function((x.code, _atoms(x)), args, 1), 1, mode_bits(mode), True)
        return self._function((mode, x.code, _atoms(x)), args, mode_bits(mode))

    def _effect(self, x: Rtx, width: int) -> Word:
        if x.code == "call":
            callee = self._address(x[0]) if x[0].code == "mem" else self.value(x[0])
            self._observe("call", [callee, self._operand(x[1])], HARD)
            self._renew(changed_by_call(self._running))
        else:
            inputs = [child for child in x.children() if child.code != "asm_input"]
            self._observe(" ".join(map(str, [x.code, *_atoms(x)])), map(self._operand, inputs), HARD)
            self._renew(())
        return self._result(width)

    def _observe(self, kind: str, operands: Iterable[Word], registers: Iterable[int]) -> None:
        operands = tuple(operands)
        seen = {number: self.register(number) for number in sorted(set(registers) - self._running.ignores)}
        self.trace.append(Event(kind, operands, self._insn, seen, self._stores(), self.renewals))

    def _renew(self, registers: Iterable[int]) -> None:
        self.renewals += 1
        self._forget_stores()
        for number in registers:
            self.registers[number] = self._incoming(number, self.renewals)

    # Insns.

    def run(self, job: Rtx | Region, mode: str = VOID) -> Word:
        """The value of an expression; zero for a block."""
        if isinstance(job, Rtx):
            return self.value(job, mode)
        for insn in job.insns:
            self.execute(insn)
        return self.bits.const(0, 32)

    def execute(self, insn: ChainInsn) -> None:
        if not insn.executed:
            return
        self._insn, self._running = self._insn + 1, insn
        if insn.pattern is None:
            self._observe(f"{insn.kind} {insn.uid}, which is not understood", (), writes(insn))
            self._renew(writes(insn))
            return
        # A parallel reads all that it needs before it writes anything, and its sets outlast its clobbers.
        pending: list[tuple[Store[Word], Word]] = []
        self._statement(insn.pattern, pending)
        for store, word in pending:
            store(word)

    def _statement(self, x: Rtx, pending: list[tuple[Store[Word], Word]]) -> None:
        match x.code:
            case "set" if x[0].code == "mem" and x[0].mode == "BLK":
                self._observe("store of a block", [self._address(x[0]), self._operand(x[1])], ())
                self._renew(())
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
                pending.insert(0, (self._place(x[0]), self._open_bits(mode_bits(x[0].mode))))
            case "cond_exec" if self._is_true(self.value(x[0], "QI")):
                self._statement(x[1], pending)
            case "trap_if" if self._is_true(self.value(x[0], "QI")):
                self._observe("trap", [self._operand(x[1])], HARD)
            case "prefetch":
                self.trace.append(Event("prefetch", (self.value(x[0]),), self._insn))
            case code if code in RETURNS:
                self._observe(code, (), HARD)
            case code if code in _EFFECTS:
                self._effect(x, 32)

    def _place(self, x: Rtx, keep_rest: bool = False) -> Store[Word]:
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
                return lambda word: self.registers.update({CC0: word})
        if x.code in EXTRACTS:
            return self._field_place(x)
        parts = [self._place(part) for part in x.walk() if part.code == "reg"]
        return lambda word: _each(parts, word)

    def _subreg_place(self, x: Rtx, keep_rest: bool) -> Store[Word]:
        inner, outer = mode_bits(natural_mode(x[0])), mode_bits(x.mode)
        if outer >= inner:
            whole = self._place(x[0], keep_rest)
            return lambda word: whole(self.bits.part(word, 0, inner))
        if x[0].code == "mem":
            address = self.bits.add(self._address(x[0]), self.bits.const(x.number, 32), 32)
            return lambda word: self._store(x[0], address, outer // 8, word)
        whole, low = self._place(x[0], keep_rest), inner - outer - 8 * x.number

        def store(word: Word) -> None:
            old = self.value(x[0])
            if outer < 32 and not keep_rest:
                old = self.bits.with_part(old, low - low % 32, min(inner, 32), self._open_bits(32))
            whole(self.bits.with_part(old, low, outer, word))

        return store

    def _field_place(self, x: Rtx) -> Store[Word]:
        if x[0].code == "mem":
            address, size, low, width = self._field_in_memory(x)
            old = self._load(x[0], address, size)
            return lambda word: self._store(x[0], address, size, self.bits.with_part(old, low, width, word))
        bits, whole, w = self.bits, self._place(x[0]), mode_bits(natural_mode(x[0]))
        length, position = (bits.part(self.value(x[n]), 0, 64) for n in (1, 2))
        start = bits.sub(bits.const(w, 64), bits.add(position, length, 64), 64)
        outside, shift = bits.less(bits.const(w, 64), start, 64, False), bits.part(start, 0, w)

        def store(word: Word) -> None:
            ones = bits.const(-1, w)
            hole = bits.shl(bits.xor(bits.shl(ones, bits.part(length, 0, w), w), ones, w), shift, w)
            kept = bits.and_(self.value(x[0]), bits.xor(hole, ones, w), w)
            inserted = bits.and_(bits.shl(bits.part(word, 0, w), shift, w), hole, w)
            whole(bits.choose(outside, self._open_bits(w), bits.or_(kept, inserted, w)))

        return store


@lru_cache(1 << 12)
def _read_as(code: str, mode: str, *written: str) -> tuple[Sequence[str], Sequence[int]]:
    """The mode in which an operator reads each operand; and their widths, if all is integers."""
    found = operand_modes(code, mode, written)
    return found, [INT_BITS[name] for name in found] if INT_BITS.keys() >= {mode, *found} else []


def _is_field_in_memory(x: Rtx) -> bool:
    """A QI mem only says where such a field's bits are counted from: the field may run past it."""
    return x.code in EXTRACTS and x[0].code == "mem" and x[0].mode == "QI"


def _has_effects(x: Rtx) -> bool:
    return any(
        y.code in _EFFECTS or y.code in AUTO_INCREMENTS or (y.code == "mem" and "v" in y.flags)
        for y in x.walk()
    )


def _each(stores: list[Store[Word]], word: Word) -> None:
    for store in stores:
        store(word)


def _atoms(x: Rtx) -> list[int | str]:
    return [op for op in x.ops if isinstance(op, int | str)]
