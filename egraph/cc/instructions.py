"""Turns a cover into insns for GCC: each as RTL, and as an asm in case GCC has nothing as good."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count

from egraph.cc.inline_asm import SIGNATURE, AsmOperand, InlineAsm, filled, hole
from egraph.cc.shape import SYMBOL
from extract.assembly import Writer
from extract.cost import Cost, summed
from extract.insns import InsnWriter, insn_writer
from extract.operands import BANKS, Need
from extract.placement import Copy, Placed, Program
from extract.terms import operand_of, source_of
from extract.tiles import Tile
from rtl.expr import Rtx, place_of, reg, register_numbers
from rtl.operators import AUTO_INCREMENTS, DIVISIONS
from rtl.segment import HOLE

_FIRST_SCRATCH = 10_000  # Above the pseudos of any piece.
_MOST_OPERANDS = 30
_BRANCH = re.compile(r"\bb(\w\w)\.w \.L\w+")
_REGISTER_NAME = re.compile(r"%(?=[a-z]{2}\b|[ad]\d\b)")


@dataclass(frozen=True)
class Instruction:
    kind: str
    rtl: Rtx
    asm: InlineAsm | None
    in_gcc: bool
    """GCC is expected to print these same lines for `rtl`."""
    cost: Cost
    origin: int
    """The position of the old insn whose source line it gets."""
    pushes: int | None = None
    """If it is a push, the position of the old one."""

    def map(self, change: Callable[[Rtx], Rtx]) -> "Instruction":
        return replace(self, rtl=change(self.rtl), asm=self.asm and self.asm.map(change))


def instructions_of(cover: Program) -> list[Instruction] | None:
    """None if the cover calls a helper, or needs what no pattern describes or a pair of registers."""
    block = cover.tiles.segment.block
    assert block
    if not cover.is_inline() or any(mode == "DI" for _, mode in cover.temporaries.values()):
        return None
    writer = insn_writer(cover, block.next_pseudo)
    scratches = count(_FIRST_SCRATCH)
    native = ("yes",) if block.reloaded else ("yes", "before reload")
    found = []
    for entry, insn in zip(writer.program.code, writer.write(), strict=True):
        assert insn.pattern
        push = next((int(datum) for kind, datum in insn.notes if kind == "REG_ARGS_SIZE"), None)
        rtl, asm, in_gcc, cost = insn.pattern, None, True, Cost()
        if isinstance(entry, Copy):
            cost = cover.tiles.target.copy_cost(entry.mode)
            rtl = rtl.map(lambda x: replace(x, mode="SI")) if block.reloaded else rtl
        else:
            patterns = [tile.variant.pattern for tile in entry.step.parts if tile.variant]
            in_gcc = all(pattern.attributes.get("gcc", "yes") in native for pattern in patterns)
            cost = summed(tile.cost for tile in entry.step.parts)
            asm = _AsmWriter(writer, entry, scratches).asm(rtl, insn.kind == "jump_insn")
        found.append(Instruction(insn.kind, rtl, asm, in_gcc, cost, int(insn.location), push))
    return found


class _AsmWriter(Writer):
    """Prints each register as an operand. Before reload a mem is one too, since its address may change."""

    def __init__(self, writer: InsnWriter, entry: Placed, scratches: Iterator[int]) -> None:
        super().__init__(writer.program, {})
        self.writer, self.entry, self.tile = writer, entry, entry.step.tile
        self.graph, self.reloaded = self.program.tiles.graph, writer.block.reloaded
        assert self.tile.variant
        self.variant = self.tile.variant
        self.inputs: list[AsmOperand] = []
        self.holes: dict[object, Rtx] = {}
        self.is_exact = True
        """Each use of a value has a hole of its own or shares one in the template too."""
        if self.reloaded:
            self.scratches = [writer.register(location, "SI") for location in entry.scratches]
        else:
            self.scratches = [reg("SI", next(scratches)) for _ in range(entry.step.scratches)]
        self.first_input = 1 + len(self.scratches)

    def real(self, need: Need) -> Rtx:
        tied = self.reloaded and need == self.tile.tied
        location = self.entry.result if tied else self.entry.locations[self.program.holder(need)]
        assert location is not None
        return self.writer.register(location, self.graph.mode(need.eclass))

    def input(self, key: object, constraint: str, x: Rtx) -> Rtx:
        if key not in self.holes:
            self.holes[key] = hole(len(self.inputs), x.mode)
            self.inputs.append(AsmOperand(constraint, x))
        return self.holes[key]

    def text(self, operand: Rtx, modifier: str = "") -> str:
        return f"\0{modifier}{self.first_input + operand.number}"

    def register(self, location: int, modifier: str = "") -> str:
        return self.text(self.input(location, "r", self.writer.register(location, "SI")))

    def operand(self, tile: Tile, entry: Placed, modifier: str, number: int) -> str:
        if number >= len(tile.operands):
            return f"\0{1 + number - len(tile.operands)}"
        need, rtx, *_ = tile.operands[number]
        is_result = tile is self.tile and self.first_input > len(self.scratches)
        if is_result and (number == self.variant.tied or not (need or rtx)):
            return "\0" + "0"
        if self.reloaded or not need or not (need.form in BANKS or rtx):
            return super().operand(tile, entry, modifier, number)
        if need.form in BANKS:
            if need == self.tile.tied and self.variant.early:
                self.is_exact = False
                return self.text(self.input((need, "again"), need.form, self.real(need)))
            return self.text(self.input(need, need.form, self.real(need)))
        if is_result and number == 0:
            return "\0" + "0"
        mem = operand_of(tile, number, self.program, self.real)
        return self.text(self.input(mem, "m<>", mem))

    def asm(self, rtl: Rtx, is_jump: bool) -> InlineAsm | None:
        place = place_of(rtl)
        if not self.reloaded and (is_jump or place is not rtl[0] or self._hides_a_mem()):
            return None
        if is_jump:
            self.first_input = len(self.scratches)
        elif self.tile.tied and not self.reloaded:
            self.input(self.tile.tied, "0", self.real(self.tile.tied))
        text = "\n\t".join(self.lines(self.entry))
        text = re.sub(rf"{SYMBOL}\d+", self._symbol, _REGISTER_NAME.sub("%/", text))
        mems = [x for x in rtl[1].walk() if x.code == "mem"]
        for mem in mems if self.reloaded or place.code == "mem" else ():
            if not (mem == place and mem[0].code in AUTO_INCREMENTS):
                self.input(mem, "m<>", mem)
        if self.reloaded and place.code == "reg":
            # The text names the result only as the output, so GCC would take its old value to be dead.
            is_read = place.number in register_numbers(rtl[1])
            if is_read or place is not rtl[0]:
                self.input("old result", "r", reg("SI", place.number))
        labels = tuple(x for x in rtl.walk() if x.code == "label_ref")
        text = _BRANCH.sub(rf"j\1 %l{self.first_input + len(self.inputs)}", text).replace("\0", "%")
        outputs = [AsmOperand("=&d", x) for x in self.scratches]
        if not is_jump:
            bank = "m<>" if place.code == "mem" else self.tile.need.form
            outputs.insert(0, AsmOperand("=" + "&" * (self.variant.early and bank in BANKS) + bank, place))
        if not self._is_sound(text, [*outputs, *self.inputs]) or (is_jump and outputs):
            return None
        return InlineAsm(
            text + SIGNATURE,
            tuple(outputs),
            tuple(self.inputs),
            labels,
            is_jump or any(x.code in DIVISIONS and x[1].code != "const_int" for x in rtl.walk()),
            None if self.reloaded or place.code == "mem" or self._trusts_ranges() else self._meaning(),
        )

    def _symbol(self, name: re.Match[str]) -> str:
        symbol = Rtx("symbol_ref", "SI", (name[0],))
        return self.text(self.input(symbol, "X", symbol), "c")

    def _trusts_ranges(self) -> bool:
        """GCC may move such an asm to where the ranges do not hold, and there it computes something else."""
        return any(
            tile.variant and "ranges" in tile.variant.pattern.attributes for tile in self.entry.step.parts
        )

    def _hides_a_mem(self) -> bool:
        """As a memory-indirect mode does, or an address that is no mem's, which reload could not mend."""
        parts = self.entry.step.parts
        return any(node.op == "mem" for tile in parts for node in tile.nodes) or any(
            operand.need and operand.need.form == "p" and not operand.rtx
            for tile in parts
            for operand in tile.operands
        )

    def _is_sound(self, text: str, operands: list[AsmOperand]) -> bool:
        """GCC prints the step of a mem as often as the template names it."""
        is_coldfire = self.program.tiles.target.has("TARGET_COLDFIRE")
        for number, (_, x) in enumerate(operands if not self.reloaded else ()):
            if x.code == "mem" and is_coldfire:  # Reload may pick a mode that this instruction lacks.
                return False
            steps = x.code == "mem" and x[0].code in AUTO_INCREMENTS
            if steps and len(re.findall(rf"%[A-Za-z]?{number}\b", text)) != 1:
                return False
        return len(operands) < _MOST_OPERANDS and bool(text)

    def _meaning(self) -> Rtx | None:
        """Built over holes: two operands that are one pseudo here need not be so in another such asm."""
        values: list[Need] = []

        def stand_in(need: Need) -> Rtx:
            values.append(need)
            return hole(len(values) - 1, self.graph.mode(need.eclass))

        def over_inputs(x: Rtx) -> Rtx:
            if x.code == HOLE:
                return self.holes[values[x.number]]
            if x.code in ("mem", "symbol_ref"):
                return self.holes[filled(x, lambda n: self.real(values[n]))]
            return x.map(over_inputs)

        try:
            return over_inputs(source_of(self.tile, self.program, stand_in)) if self.is_exact else None
        except KeyError:  # The template does not name all that the pattern reads.
            return None
