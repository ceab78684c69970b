"""What `recog` finds. The names of the fields are the keys of its JSON."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Miss:
    """A pattern that an insn is near to, and why it does not match."""

    pattern: str
    source: str
    reasons: tuple[str, ...]


@dataclass(frozen=True)
class Made:
    """A new insn, and the pattern that it matches."""

    insn: str
    pattern: str | None


@dataclass(frozen=True)
class Replacement:
    """What an expander, a split or a peephole makes of an insn."""

    kind: str
    """`expand`, `split`, `peephole` or `peephole2`."""
    pattern: str
    source: str
    replaces: int = 1
    """Insns, from this one on."""
    insns: tuple[Made, ...] | None = None
    asm: tuple[str, ...] | None = None
    note: str = ""
    """Why there are no insns, or what was assumed."""


@dataclass(frozen=True)
class Recognition:
    source: str
    uid: int | None
    input: str
    pattern: str | None = None
    needs_pattern: bool = True
    """False for a `use`, a `clobber` and an asm."""
    defined_at: str | None = None
    operands: Mapping[int, str] = field(default_factory=dict)
    alternative: int | None = None
    constraints: Mapping[int, str] = field(default_factory=dict)
    """Of that alternative."""
    reloads: tuple[int, ...] = ()
    attributes: Mapping[str, int | str | None] = field(default_factory=dict)
    template: str | None = None
    asm: tuple[str, ...] | None = None
    output_error: str | None = None
    """Why the template or the assembly is not known."""
    notes: tuple[str, ...] = ()
    replacements: tuple[Replacement, ...] = ()
    nearest: tuple[Miss, ...] = ()
