"""The flags that conditions in GCC's m68k descriptions test, for each CPU under Linux."""

from collections.abc import Mapping
from typing import TypeAlias

from rtl.source import InputError
from rtl.spelling import choices_for

Flags: TypeAlias = Mapping[str, int]

_68020 = "TARGET_68010 TARGET_68020 TARGET_BITFIELD TARGET_CAS TARGET_HARD_FLOAT"
_COLDFIRE = "TARGET_COLDFIRE TARGET_CF_HWDIV"
_BY_CPU = {
    "68000": "TUNE_68000",
    "68010": "TUNE_68010 TARGET_68010",
    "68020": _68020,
    "68030": f"{_68020} TUNE_68030",
    "68040": f"{_68020} TUNE_68040 TARGET_68040",
    "68060": f"{_68020} TUNE_68060 TARGET_68040",
    "cpu32": "TUNE_CPU32 TARGET_68010 TARGET_68020",
    "5206": "TARGET_COLDFIRE TUNE_CFV2",
    "5206e": f"{_COLDFIRE} TUNE_CFV2",
    "5208": f"{_COLDFIRE} TUNE_CFV2 TARGET_ISAAPLUS",
    "5307": f"{_COLDFIRE} TUNE_CFV3",
    "5407": f"{_COLDFIRE} TUNE_CFV4 TARGET_ISAB",
    "5475": f"{_COLDFIRE} TUNE_CFV4 TARGET_ISAB TARGET_HARD_FLOAT",
    "54455": f"{_COLDFIRE} TUNE_CFV4 TARGET_ISAC",
    "5249": f"{_COLDFIRE} TUNE_CFV2 TUNE_EMAC",
    "5211": f"{_COLDFIRE} TUNE_CFV2 TUNE_MAC TARGET_ISAAPLUS",
    "5329": f"{_COLDFIRE} TUNE_CFV3 TUNE_EMAC TARGET_ISAAPLUS",
    "51qe": "TARGET_COLDFIRE TUNE_CFV1 TARGET_ISAC",
    "51em": "TARGET_COLDFIRE TUNE_CFV1 TUNE_MAC TARGET_ISAC",
    "51jf": "TARGET_COLDFIRE TUNE_CFV1 TUNE_EMAC TARGET_ISAC",
}
_OTHER_NAMES = {"coldfire": "5206e", "5200": "5206", "cfv4": "5407", "cfv4e": "5475"}
_OFF = """TARGET_PCREL TARGET_LONG_JUMP_TABLE_OFFSETS TARGET_FIDOA TARGET_SHORT TARGET_RTD
    TARGET_XGOT TARGET_XTLS TARGET_SEP_DATA TARGET_ID_SHARED_LIBRARY TARGET_ALIGN_INT TARGET_FPA TUNE_CFV1
    TUNE_MAC TUNE_EMAC M68K_OFFSETS_MUST_BE_WITHIN_SECTIONS_P flag_pic flag_unsafe_math_optimizations
    optimize_size reload_in_progress lra_in_progress reload_completed"""
_FIXED = {"MOTOROLA": 1, "NEEDS_UNTYPED_CALL": 1, "CASE_VECTOR_PC_RELATIVE": 1, "optimize": 2}
CPUS = (*_BY_CPU, *_OTHER_NAMES)


def flags_for(cpu: str, given: Flags) -> dict[str, int]:
    """`given` wins over the CPU's own, and flags that follow from others follow from it too."""
    if cpu not in CPUS:
        raise InputError(f"unknown CPU {cpu}", hint=choices_for(cpu, CPUS))
    f = dict.fromkeys(" ".join([_OFF, *_BY_CPU.values()]).split(), 0) | _FIXED
    f |= dict.fromkeys(_BY_CPU[_OTHER_NAMES.get(cpu, cpu)].split(), 1) | dict(given)
    coldfire, later_isa = f["TARGET_COLDFIRE"], f["TARGET_ISAB"] or f["TARGET_ISAC"]
    f |= {
        "TARGET_5200": coldfire,
        "TARGET_68881": int(f["TARGET_HARD_FLOAT"] and not coldfire),
        "TARGET_COLDFIRE_FPU": f["TARGET_HARD_FLOAT"] and coldfire,
        "TUNE_68000_10": f["TUNE_68000"] or f["TUNE_68010"],
        "TUNE_68040_60": f["TUNE_68040"] or f["TUNE_68060"],
        "ISA_HAS_MVS_MVZ": later_isa,
        "ISA_HAS_FF1": f["TARGET_ISAAPLUS"] or f["TARGET_ISAC"],
        "ISA_HAS_TAS": later_isa or int(not coldfire),
        "flag_pic": f["flag_pic"] or f["TARGET_PCREL"],
    }
    return f | dict(given)
