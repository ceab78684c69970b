"""A 68000 that is exact to the cycle: PyPI's `m68000-python`, which follows the CPU's microcode.

Unlike Musashi, it traps a word at an odd address, times a division by its operands, and shows its bus:

    outcome = exact.run(musashi.assemble([["clr.w (%a0)"]], "68000"), 0, {"a0": 0x2000})
    [cycle.kind for cycle in outcome.bus]    # ["read", "fetch", "write"]

`judges.emulators.board` runs whole programs on its `Cpu`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NoReturn

from m68000_python import M68000CPU
from m68000_python._core import GroupZero

from judges.emulators.musashi import ORIGIN, CpuError, Program, starting_registers
from rtl.semantics.state import State, digest

ADDRESS_ERROR, ILLEGAL, ZERO_DIVIDE = 3, 4, 5
_VECTORS = {
    ILLEGAL: "an illegal instruction",
    ZERO_DIVIDE: "a division by zero",
    6: "a failed chk",
    7: "an overflow at trapv",
    8: "a privileged instruction in user mode",
}
_SUPERVISOR = 0x2700
_FLAGS = 0x1F
_PC_RELATIVE_MOVEM = (0x4CBA, 0x4CBB, 0x4CFA, 0x4CFB)

Kind = Literal["fetch", "read", "write"]
Device = Callable[[int, int], int | None]
"""From the address and size of a read to its value, or to None where there is plain memory."""


class Trap(Exception):
    """The CPU began to take an exception. It has stacked nothing."""

    def __init__(self, vector: int, address: int | None = None) -> None:
        super().__init__(vector, address)
        self.vector = vector
        self.address = address
        """The odd one, for an address error."""

    def __str__(self) -> str:
        if self.address is not None:
            return f"a word at the odd address {self.address:#x}"
        return _VECTORS.get(self.vector, f"vector {self.vector}")


class Cpu(M68000CPU):
    """Raises `Trap` from `step`, where the real one would enter a handler."""

    def _exception(self, vector: int, pc: int, **how: object) -> NoReturn:
        raise Trap(vector)

    def _group_zero(self, fault: GroupZero) -> NoReturn:
        raise Trap(fault.vector, fault.address) from None


@dataclass(frozen=True)
class BusCycle:
    kind: Kind
    """A `fetch` refills the prefetch queue. A PC-relative operand is a `read`."""
    address: int
    """Of 24 bits."""
    size: int
    """1 or 2: a long takes two cycles."""
    value: int
    clock: int
    """When it began, from the start of the run. It lasts 4 clocks."""


@dataclass(frozen=True)
class Outcome:
    registers: Mapping[str, int]
    """Unsigned, by name: `d0` to `a6`, and `sp`."""
    flags: int
    """X, N, Z, V and C, as bits 4 to 0."""
    pc: int
    """Where it went on leaving the code, or the instruction that trapped."""
    stores: Mapping[int, int]
    """Bytes by 24-bit address, those of the stack too."""
    bus: Sequence[BusCycle]
    """The first two words of the code are in the queue at the start, so their fetches are not here."""
    cycles: int
    """Without those of an instruction that trapped."""
    trap: Trap | None

    @property
    def accesses(self) -> list[BusCycle]:
        """The reads and writes of operands, in order."""
        return [cycle for cycle in self.bus if cycle.kind != "fetch"]


def run(
    program: Program,
    index: int,
    registers: Mapping[str, int],
    state: State | None = None,
    *,
    flags: int | None = None,
    device: Device | None = None,
    steps: int | None = None,
) -> Outcome:
    """Run a snippet as `Program.run` does on Musashi, and from the same state.

    It ends at its last line, at a trap, at a jump or return out of the program, or after so many `steps`.
    Only fetches see the code: data at the same addresses is still `state`'s.
    """
    state = state or State()
    machine = Machine(program.image, ORIGIN, state.byte, device)
    return machine.run(
        program.starts[index],
        starting_registers(registers, state),
        digest(state.seed, "flags") % 32 if flags is None else flags,
        end=program.starts[index] + program.sizes[index],
        steps=steps,
    )


class Machine(Cpu):
    """Fetches from `code` at `origin`, reads all else from `memory`, and logs its bus. Good for one run."""

    MAX_STEPS = 100_000

    def __init__(
        self, code: bytes, origin: int, memory: Callable[[int], int], device: Device | None = None
    ) -> None:
        self._code, self._origin, self._memory, self._device = code, origin, memory, device
        self._stores: dict[int, int] = {}
        self._bus: list[BusCycle] = []
        self._in_operand = False
        super().__init__(
            lambda address, fc: self._load(address, 1),
            lambda address, fc: self._fetch(address) if self._is_fetch(fc) else self._load(address, 2),
            lambda address, value, fc: self._store(address, 1, value),
            lambda address, value, fc: self._store(address, 2, value),
            function_codes=True,
        )

    def run(
        self,
        start: int,
        registers: Mapping[str, int],
        flags: int = 0,
        *,
        end: int | None = None,
        steps: int | None = None,
    ) -> Outcome:
        """`registers` has all sixteen, in order. With no `steps`, an endless run raises `CpuError`."""
        self.SR = _SUPERVISOR | flags
        self.R[:] = registers.values()
        self.set_pc(start)
        self._bus.clear()
        pc, trap = start, None
        for _ in range(self.MAX_STEPS if steps is None else steps):
            if pc == end or not self._origin <= pc < self._origin + len(self._code):
                break
            try:
                self.step()
            except Trap as taken:
                trap = taken
                break
            pc = self.PC
        else:
            if steps is None:
                raise CpuError(f"the code at {start:#x} does not end")
        after = dict(zip(registers, self.R, strict=True))
        return Outcome(after, self.SR & _FLAGS, pc, self._stores, self._bus, self.clock, trap)

    # The function code on the bus says `program` for a PC-relative operand as for a fetch.
    # These two are the emulator's ways to such an operand.

    def _read_program_operand(self, size: int, address: int) -> int:
        self._in_operand = True
        value = super()._read_program_operand(size, address)
        self._in_operand = False
        return value

    def _read_program_word(self, address: int) -> int:
        if self._opcode in _PC_RELATIVE_MOVEM:
            return self._read_word(address)
        return super()._read_program_word(address)

    def _is_fetch(self, function_code: int) -> bool:
        return bool(function_code & 2) and not self._in_operand

    def _logged(self, kind: Kind, address: int, size: int, value: int) -> int:
        self._bus.append(BusCycle(kind, address, size, value, self.clock + self.step_clocks - 4))
        return value

    def _fetch(self, address: int) -> int:
        offset = address - self._origin
        word = int.from_bytes(self._code[offset : offset + 2]) if offset >= 0 else 0
        return self._logged("fetch", address, 2, word)

    def _load(self, address: int, size: int) -> int:
        value = self._device(address, size) if self._device else None
        if value is None:
            places = range(address, address + size)
            value = int.from_bytes(
                self._stores[at] if at in self._stores else self._memory(at) for at in places
            )
        return self._logged("read", address, size, value)

    def _store(self, address: int, size: int, value: int) -> None:
        self._stores.update(enumerate(value.to_bytes(size), address))
        self._logged("write", address, size, value)
