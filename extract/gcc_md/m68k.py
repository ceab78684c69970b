"""What GCC's m68k descriptions ask of the C files beside them, as far as it decides what matches."""

from collections.abc import Callable, Container
from typing import Any

from extract.gcc_md.addresses import (
    Address,
    decompose,
    is_symbolic,
    is_thread_local,
    relocation_bits,
    size,
    split_offset,
)
from extract.gcc_md.flags import Flags
from rtl import modes, registers
from rtl.expr import Rtx
from rtl.registers import FLOAT

GENERAL = frozenset({*registers.DATA, *registers.ADDRESS, registers.ARG_POINTER})
CLASSES: dict[str, Container[int]] = {
    "NO_REGS": (),
    "DATA_REGS": registers.DATA,
    "ADDR_REGS": (*registers.ADDRESS, registers.ARG_POINTER),
    "FP_REGS": FLOAT,
    "GENERAL_REGS": GENERAL,
    "DATA_OR_FP_REGS": (*registers.DATA, *FLOAT),
    "ADDR_OR_FP_REGS": (*registers.ADDRESS, *FLOAT),
    "ALL_REGS": registers.HARD,
}
SIGNS = {".": ".", "#": "#", "/": "%", "-": "-(%sp)", "+": "(%sp)+", "@": "(%sp)"} | {x: x for x in "%{}"}
"""What each prints in an output, after a `%`."""
_LOADS = ("MOVL", "MOVQ", "NOTB", "NOTW", "NEGW", "SWAP", "MVZ", "MVS")
_CALLS = ("NONE", "JSR", "BSR_C", "BSR_P")
_IN_FPU_ROM = ("0.0", "1.0", "1.0e+0", "1.0e+1", "1.0e+2", "1.0e+4", "1.0e+8", "1.0e+16")


def _in_bank(bank: range) -> Callable[[Rtx], bool]:
    return lambda x: x.code == "reg" and x.number in bank


def _way_to_load(value: int, flags: Flags) -> str:
    """GCC's name for the shortest way to get a constant into a data register."""
    has_words, has_extension = not flags["TARGET_COLDFIRE"], flags["TARGET_ISAB"]
    low, high = value & 0xFFFF, value >> 16 & 0xFFFF
    small = range(-128, 128)
    ways = {
        "MOVQ": value in small,
        "NOTB": has_words and value ^ 0xFF in small,
        "NOTW": has_words and value ^ 0xFFFF in small,
        "NEGW": has_words and value == -0xFF80,
        "SWAP": modes.signed(low << 16 | high, "SI") in small,
        "MVZ": has_extension and value == low,
        "MVS": has_extension and value == modes.signed(value, "HI"),
    }
    return next((name for name, works in ways.items() if works), "MOVL")


def _is_movem(parallel: Rtx, stepped: Rtx | int, step: int, stores: int, flags: Flags) -> bool:
    """Whole registers of one kind go in rising order to or from adjacent places."""
    moves = [*parallel.children()][bool(stepped) :]
    if not moves or any(
        x.code != "set" or (x[not stores].code, x[stores].code) != ("mem", "reg") for x in moves
    ):
        return False
    moved, places = [x[stores] for x in moves], [x[not stores] for x in moves]
    bank, mode, fewest = (FLOAT, places[0].mode, 1) if moved[0].number in FLOAT else (GENERAL, "SI", 3)
    numbers = [x.number for x in moved]
    if len(moves) < fewest or numbers != sorted({*numbers}) or any(n not in bank for n in numbers):
        return False
    base, first = (stepped, min(step, 0)) if isinstance(stepped, Rtx) else split_offset(places[0][0])
    if stepped and step != size(mode) * len(moves) * (-1 if stores else 1):
        return False
    if bank is FLOAT and mode != ("DF" if flags["TARGET_COLDFIRE"] else "XF"):
        return False
    return all(
        x.mode == mode
        and split_offset(x[0]) == (base, first + index * size(mode))
        and decompose(x[0], mode, flags)
        for index, x in enumerate(places)
    )


def names(flags: Flags) -> dict[str, Any]:
    def plain_address(x: Rtx) -> Address:
        found = decompose(x[0], x.mode, flags) if x.code == "mem" else None
        return found if found and not found.step and not found.indexed_by else Address()

    is_relative = flags["flag_pic"] and (flags["TARGET_68020"] or flags["ISA_HAS_MVS_MVZ"])
    call = ("BSR_C" if flags["TARGET_PCREL"] else "BSR_P") if is_relative else _CALLS[not flags["flag_pic"]]
    target = "%c0" if flags["TARGET_PCREL"] else "%p0"
    tuned = next((f"cfv{n}" for n in range(1, 5) if flags[f"TUNE_CFV{n}"]), "unknown")
    return {
        **{name: name for name in (*CLASSES, *_LOADS)},
        **{f"M68K_SYMBOLIC_CALL_{name}": name for name in _CALLS},
        **{f"defined_{name}": flags[name] for name in ("MOTOROLA", "CASE_VECTOR_PC_RELATIVE")},
        "defined_ASM_RETURN_CASE_JUMP": 1,
        "STATIC_CHAIN_REGNUM": 8,
        "DATA_REG_P": _in_bank(registers.DATA),
        "ADDRESS_REG_P": _in_bank(registers.ADDRESS),
        "FP_REG_P": _in_bank(FLOAT),
        "LEGITIMATE_PIC_OPERAND_P": lambda x: not is_symbolic(x) or flags["TARGET_PCREL"],
        "memory_address_p": lambda mode, x: bool(decompose(x, mode, flags)),
        "can_create_pseudo_p": lambda: not flags["reload_completed"],
        "valid_mov3q_const": lambda value: flags["TARGET_ISAB"] and value in (-1, *range(1, 8)),
        "standard_68881_constant_p": lambda x: (
            not flags["TUNE_68040_60"] and x.ops[0] in _IN_FPU_ROM[: -1 if x.mode == "SF" else None]
        ),
        "m68k_const_method": lambda value: _way_to_load(value, flags),
        "m68k_matches_q_p": lambda x: bool(plain_address(x).base and not plain_address(x).offset),
        "m68k_matches_u_p": lambda x: bool(plain_address(x).base and plain_address(x).offset),
        "m68k_movem_pattern_p": lambda *given: _is_movem(given[0], given[1], given[2], given[3], flags),
        "m68k_tls_reference_p": lambda x, _: is_thread_local(x),
        "m68k_unwrap_symbol": lambda x, long: x[0] if relocation_bits(x) in (16, 32 if long else 16) else x,
        "m68k_use_return_insn": lambda: flags["reload_completed"],
        "m68k_sched_cpu": tuned,
        "m68k_symbolic_call_var": call,
        "m68k_symbolic_call": {"NONE": 0, "JSR": "jsr %a0"}.get(call, f"bsr%.l {target}"),
        "m68k_symbolic_jump": {"NONE": 0, "JSR": "jra %a0"}.get(call, f"bra%.l {target}"),
    }
