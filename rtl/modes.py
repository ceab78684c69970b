"""Machine modes. A mode is its name without `mode`, such as "SI"."""

import re

VOID = "VOID"

INT_BITS = {"QI": 8, "HI": 16, "SI": 32, "DI": 64}
"""The modes that have a meaning here, narrowest first. Values of any other mode are opaque."""

_BY_SIZE = {
    0: "VOID BLK",
    1: "BI QI QF QQ UQQ",
    2: "HI HF BF HQ UHQ HA UHA QC CQI",
    3: "TQF",
    4: "PSI SI SF SD SQ USQ SA USA CC CCFP HC CHI",
    8: "PDI DI DF DD DQ UDQ DA UDA SC CSI CPSI BND32",
    12: "XF",
    16: "TI TF TD TQ UTQ TA UTA DC CDI BND64",
    24: "XC",
    32: "OI TC CTI",
    64: "XI COI",
}
_SIZES = {mode: size for size, modes in _BY_SIZE.items() for mode in modes.split()}
_VECTOR = re.compile(r"V([1-9]\d{0,2})([A-Z]+)")


def is_mode(name: str) -> bool:
    vector = _VECTOR.fullmatch(name)
    return (vector[2] if vector else name) in _SIZES


def size(mode: str) -> int:
    """Bytes on m68k; 0 for VOID and BLK."""
    vector = None if mode in _SIZES else _VECTOR.fullmatch(mode)
    return int(vector[1]) * _SIZES[vector[2]] if vector else _SIZES[mode]


def mask(mode: str) -> int:
    return (1 << INT_BITS[mode]) - 1


def signed(value: int, mode: str) -> int:
    """`value` wrapped to the mode and sign-extended, as a `const_int` holds it."""
    half = 1 << (INT_BITS[mode] - 1)
    return ((value + half) & (2 * half - 1)) - half
