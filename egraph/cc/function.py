"""A function as the plugin describes it (plugin/describe.h)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from egraph.cc.inline_asm import Meanings
from rtl import modes
from rtl.check import fault
from rtl.codes import CODES
from rtl.expr import Rtx, const_int
from rtl.liftable import is_branch, plain_sets
from rtl.program import Insn
from rtl.steps import Edge, Step, StepBlock

_AFTER_RELOAD = ("reloaded", "late")


@dataclass(frozen=True, slots=True, kw_only=True)
class GccInsn(Step):
    uid: int
    kind: str
    file: str = ""
    line: int = 0
    args_size: int | None = None
    """Its REG_ARGS_SIZE note: the bytes of arguments on the stack after it."""
    callee: str = ""
    """Of a call without side effects, the name of the function."""
    absorbed: tuple[int, ...] = ()
    """Of a helper call that was lifted, the uids of its pushes, its pop and the copy of its result."""
    frame: Sequence[tuple[bool, int, int, int]] = ()
    """After reload, each mem in the frame: whether it is a spill slot, its size, its base and its offset."""
    is_simple_jump: bool = False


@dataclass(frozen=True, kw_only=True)
class GccBlock(StepBlock):
    insns: Sequence[GccInsn]
    index: int
    frequency: float
    """How often GCC expects it to run for each call of the function."""
    cold: bool
    falls: float = 0
    """How often it falls through."""


@dataclass(frozen=True)
class GccFunction:
    name: str
    stage: str
    """`helpers` or `combine`; or after reload, `reloaded` and then `late`."""
    cpu: str
    for_size: bool
    fixed: frozenset[int]
    """The hard registers with a job of their own, such as the frame pointer."""
    unsaved: frozenset[int]
    """Those that belong to the caller, and that the prologue does not save."""
    pointers: frozenset[int]
    next_pseudo: int
    result_bits: int
    """How much of d0 the caller reads, if it reads d0."""
    live_at_exit: frozenset[int]
    entry: int
    blocks: Mapping[int, GccBlock]
    spills: Sequence[int] = ()
    """The handles of the mems that are spill slots."""

    @property
    def reloaded(self) -> bool:
        return self.stage in _AFTER_RELOAD


def read_function(given: Mapping[str, Any], meanings: Meanings) -> GccFunction:
    sets = {key: frozenset(given[key]) for key in ("fixed", "unsaved", "pointers", "live_at_exit")}
    reloaded = given["stage"] in _AFTER_RELOAD
    blocks = {
        block["index"]: GccBlock(
            index=block["index"],
            frequency=block["frequency"],
            cold=bool(block["cold"]),
            falls=block["falls"],
            live_out=frozenset(block["live_out"]),
            edges=[Edge(*edge) for edge in block["edges"]],
            insns=[_insn(insn, meanings, reloaded) for insn in block["insns"]],
        )
        for block in given["blocks"]
    }
    return GccFunction(**{**given, **sets, "name": _text(given["name"]), "blocks": blocks})


def _text(octets: str) -> str:
    """The plugin writes each byte as one character."""
    return octets.encode("latin-1").decode(errors="replace")


def _insn(given: Mapping[str, Any], meanings: Meanings, reloaded: bool) -> GccInsn:
    reads: dict[int, int] = {}
    for number, bits in given["reads"]:
        reads[number] = max(bits, reads.get(number, 0))
    try:
        written = _rtx(given["pattern"]) if "pattern" in given else None
    except _NotUnderstoodError:
        written = None
    ours = written and meanings.of(written)
    pattern = ours or (written and _without_clobbers(written, given["kind"]))
    if pattern and reloaded and given["kind"] == "jump_insn":  # Only then can an asm take its place.
        pattern = _with_bit_tests(pattern)
    if pattern and not (plain_sets(Insn("insn", pattern)) or is_branch(pattern)):
        pattern = None
    return GccInsn(
        uid=given["uid"],
        kind=given["kind"],
        reads=reads,
        kills=frozenset(given["kills"]),
        writes=frozenset(given["writes"]),
        pattern=pattern,
        is_asm=bool(ours),
        file=_text(given.get("file", "")),
        line=given.get("line", 0),
        args_size=given.get("args_size"),
        frame=[tuple(mem) for mem in given.get("frame", ())],
        is_simple_jump="simple_jump" in given,
        callee=given.get("callee", ""),
        range=tuple(given["range"]) if "range" in given else None,
    )


class _NotUnderstoodError(Exception):
    pass


def _rtx(given: Sequence[Any]) -> Rtx:
    code, mode, flags, note, *operands = given
    if code not in CODES or not (mode == "VOID" or modes.is_mode(mode)):
        raise _NotUnderstoodError
    x = Rtx(code, modes.VOID if mode == "VOID" else mode, tuple(map(_operand, operands)), flags, note)
    if code != "asm_operands" and fault(x):
        raise _NotUnderstoodError
    return x


def _operand(given: Any) -> Any:
    if isinstance(given, dict):
        return tuple(map(_rtx, given["vector"]))
    return _rtx(given) if isinstance(given, list) else given


def _without_clobbers(x: Rtx, kind: str) -> Rtx:
    """A scratch register is dead on both sides of its insn, so other code need not touch it."""
    if x.code != "parallel" or kind != "insn":
        return x
    kept = tuple(y for y in x.children() if y.code != "clobber" or y[0].code not in ("reg", "scratch"))
    return kept[0] if len(kept) == 1 else x.with_ops(kept)


def _with_bit_tests(x: Rtx) -> Rtx:
    """Spell out what GCC's btst by a register does: it takes the number modulo the operand's bits."""
    if x.code != "zero_extract" or x[1] != const_int(1) or x[2].code != "minus" or x[2][1].code != "reg":
        return x.map(_with_bit_tests)
    top = {("reg", "SI"): 31, ("mem", "QI"): 7}.get((x[0].code, x[0].mode))
    if top is None or x[2][0] != const_int(top):
        return x
    shifted = Rtx("lshiftrt", x[0].mode, (x[0], Rtx("and", "SI", (x[2][1], x[2][0]))))
    return Rtx("and", x[0].mode, (shifted, const_int(1)))
