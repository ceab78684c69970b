"""What a mistyped name was meant to be."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from rtl import modes

# What assemblers and other compilers call RTL's codes. The nearest spelling would make `add` an `and`.
_SYNONYMS = {
    **{"add": "plus", "sub": "minus", "mul": "mult", "or": "ior", "eor": "xor", "sdiv": "div"},
    **{"rem": "mod", "srem": "mod", "urem": "umod", "min": "smin", "max": "smax", "select": "if_then_else"},
    **dict.fromkeys(("shl", "lsl", "asl", "lshift"), "ashift"),
    **dict.fromkeys(("shr", "lsr", "lshr", "rshift"), "lshiftrt"),
    **dict.fromkeys(("sar", "asr", "ashr"), "ashiftrt"),
    **{"rol": "rotate", "ror": "rotatert", "sext": "sign_extend", "zext": "zero_extend"},
    **{"load": "mem", "mov": "set", "move": "set", "int": "const_int"},
}
_USUAL_MODES = (*modes.INT_BITS, "SF", "DF", "XF", "BLK")


def suggestion(word: str, choices: Iterable[str], cutoff: float = 0.7) -> str:
    """`did you mean …?`, or nothing if no choice is that close."""
    word, by_spelling = word[:60].lower(), {choice.lower(): choice for choice in sorted(choices)}
    if word not in by_spelling and _SYNONYMS.get(word) in by_spelling:
        word = _SYNONYMS[word]
    close = get_close_matches(word, by_spelling, n=1, cutoff=cutoff)
    return f"did you mean {by_spelling[close[0]]}?" if close else ""


def choices_for(word: str, choices: Sequence[str]) -> str:
    """For a short list: the nearest, if one is near, and then all."""
    return f"{suggestion(word, choices, 0.6)} choose from {', '.join(choices)}".lstrip()


def mode_suggestion(word: str) -> str:
    return suggestion(word.upper().removesuffix("MODE").replace("1", "I"), _USUAL_MODES, 0.5)
