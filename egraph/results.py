"""What optimizing gives back."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from egraph.saturation.engine import Stop
from extract.emit.assembly import Assembly
from extract.target.cost import Cost, summed
from rtl import registers
from rtl.expr import Rtx
from rtl.program import Region, source_line
from rtl.text.differences import differing
from viz.tables import side_by_side

_GENERAL = (*registers.DATA, *registers.ADDRESS)  # These are where their names say.


@dataclass(frozen=True, kw_only=True)
class Located:
    """Where the code of a result is."""

    source: str
    """File and line in the input."""
    function: str | None = None
    file: str | None = None
    line: int | None = None
    """With `file`, the line of C of the first insn that changed, or else of the first."""

    @property
    def location(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(Located)}

    @property
    def place(self) -> str:
        """`FILE:LINE` in the C source, if the input tells."""
        return f"{self.file}:{self.line}" if self.file else ""

    @property
    def title(self) -> str:
        """Such as `adler32.c:85 in adler32`."""
        return (self.place or self.source) + (f" in {self.function}" if self.function else "")

    def to_json(self) -> dict[str, Any]:
        return {key: value for key, value in self.location.items() if value is not None}


def location_of(
    source: str,
    function: str | None,
    old: Rtx | Region,
    new: Rtx | Region,
    near: tuple[str, int] | None = None,
) -> dict[str, Any]:
    """The fields of `Located`, for code that became `new`. If no insn has a line of C, it is `near`."""
    found = None
    if isinstance(old, Region) and isinstance(new, Region) and (found := source_line(old.insns)):
        changed = differing(old, [new])[0] if old.insns != new.insns else ()
        found = source_line(changed, old.insns) or found
    file, line = found or near or (None, None)
    return {"source": source, "function": function, "file": file, "line": line}


@dataclass(frozen=True, kw_only=True)
class JobResult(Located):
    """The outcome for one expression or block, as plain data."""

    input: str
    output: str
    before: Cost
    after: Cost
    stop: Stop
    live: tuple[int, ...] | None = None
    """The registers of a block that are live after it."""
    asm: Assembly | None = None
    asm_before: Assembly | None = None
    """That of the input."""
    asm_error: str | None = None
    """Why there is no assembly, if it was asked for."""
    verified: str | None = None
    """If asked for: `proved`, `tested`, `unverified`, or `refuted`, and then `output` is the input."""
    verify_reason: str | None = None
    caught: str | None = None
    """How a test run told the new code from the input, which `output` then is. It is a fault of egraph's."""
    optimal: bool | None = None
    """With the exact extractor: whether nothing in the e-graph is cheaper, by proof."""
    frequency: float | None = None
    """At function scope: how often the block is expected to run for each call."""
    across: tuple[str, ...] = ()
    """The kinds of change that it shares with other blocks. Its output is right only along with theirs."""
    names: Mapping[int, str] = field(default_factory=dict, hash=False)
    """The registers that the input calls by name, by the numbers that `live` and `asm` have for them."""

    def _called(self, number: int) -> str:
        return self.names.get(number, str(number))

    def to_json(self) -> dict[str, Any]:
        keys = super().to_json() | {"input": self.input, "output": self.output}
        keys |= {"before": self.before._asdict(), "after": self.after._asdict(), "stop": str(self.stop)}
        if self.live is not None:
            keys["live"] = [self.names.get(number, number) for number in self.live]
        if self.verified:
            keys |= {"verified": self.verified, "verify_reason": self.verify_reason}
        if self.caught:
            keys["caught"] = self.caught
        if self.optimal is not None:
            keys["optimal"] = self.optimal
        if self.frequency is not None:
            keys |= {"frequency": self.frequency, "across": list(self.across)}
        if self.asm:
            keys["asm"] = list(self.asm.lines)
            keys["asm_before"] = self.asm_before and list(self.asm_before.lines)
            keys["registers"] = {self._called(number): name for number, name in self.asm.registers.items()}
            keys["result"] = self.asm.result
            if self.live is not None:
                keys["outputs"] = {self._called(number): name for number, name in self.asm.outputs.items()}
        elif self.asm_error:
            keys |= {"asm": None, "registers": None, "result": None, "asm_error": self.asm_error}
        return keys

    def comments(self) -> str:
        """The figures and the assembly, as `;;` lines."""
        lines = [f"{self.source}: {_change(self.before, self.after)} ({self.stop})"]
        if self.place and self.after != self.before:
            lines.append(f"at {self.title}")
        if self.optimal is not None:
            lines.append(f"{'' if self.optimal else 'not '}proved the cheapest in its e-graph")
        if self.across:
            lines.append(f"across blocks: {', '.join(self.across)}; runs {self.frequency:g} times a call")
        if self.verified:
            lines.append(": ".join(filter(None, [self.verified, self.verify_reason])))
        if self.caught:
            lines.append(f"kept, since the new code failed a test run: {self.caught}")
        if self.asm:
            lines += self._assembly(self.asm, self.asm_before or self.asm)
        elif self.asm_error:
            lines.append(f"no assembly: {self.asm_error}")
        return "\n".join(f";; {part}" for line in lines for part in line.splitlines())

    def _assembly(self, new: Assembly, old: Assembly) -> list[str]:
        """The old code stands behind a `|`, so that the assembler takes it for a comment."""
        places, old_places = self._places(new), self._places(old)
        lines = [f"registers: {places}"] * bool(places)
        if old.lines == new.lines:
            return lines + [f"asm: {line}" for line in new.lines]
        lines += [f"registers were: {old_places}"] * (old_places not in ("", places))
        width = max(map(len, new.lines), default=0)
        return lines + [
            f"{'asm:' if now else '':<4} {now:<{width}}  | was: {was}" if was else f"asm: {now}"
            for was, now in side_by_side(old.lines, new.lines)
        ]

    def _places(self, asm: Assembly) -> str:
        places = [f"{self._called(n)} in {name}" for n, name in asm.registers.items() if n not in _GENERAL]
        places += [f"result in {asm.result}"] if asm.result else []
        places += [
            f"{self._called(n)} ends in {name}" for n, name in asm.outputs.items() if n not in _GENERAL
        ]
        return ", ".join(places)


def _change(before: Cost, after: Cost) -> str:
    return f"{before.cycles} -> {after.cycles} cycles, {before.bytes} -> {after.bytes} bytes"


def totals(results: Sequence[JobResult], cpu: str) -> str:
    """One `;;` line for many results."""
    change = _change(summed(result.before for result in results), summed(result.after for result in results))
    cheaper = sum(
        result.after.cycles < result.before.cycles or result.after.bytes < result.before.bytes
        for result in results
    )
    verdicts = Counter(result.verified for result in results if result.verified)
    counts = [
        f"{cheaper} of {len(results)} cheaper",
        *(f"{n} {verdict}" for verdict, n in sorted(verdicts.items())),
    ]
    if any(result.optimal is not None for result in results):
        counts.append(f"{sum(bool(result.optimal) for result in results)} proved the cheapest")
    text = f";; total on the {cpu}: {change} ({', '.join(counts)})\n"
    if any(result.frequency is not None for result in results):
        weights = [1 if result.frequency is None else result.frequency for result in results]
        before = sum(weight * each.before.cycles for weight, each in zip(weights, results, strict=True))
        after = sum(weight * each.after.cycles for weight, each in zip(weights, results, strict=True))
        text += f";; weighed by how often each block runs: {before:.0f} -> {after:.0f} cycles\n"
    return text
