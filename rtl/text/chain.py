"""A function as a dump prints it. `rtl.text.function` makes of it the `Function` on which passes work."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from rtl.program import ChainInsn, Region, source_line


@dataclass(frozen=True)
class Chain:
    """The blocks of one function's dump. Together they hold every entry of its insn chain, in order."""

    source: str
    header: str
    """The `;; Function` line."""
    blocks: tuple[Region, ...]
    edge_comments: Mapping[int, str] = field(default_factory=dict)
    """GCC's comment on where control goes after a block, by index in `blocks`."""
    summary: tuple[str, ...] = ()
    """The lines of GCC's dataflow summary that tell the function's convention."""

    @property
    def name(self) -> str:
        return self.header.removeprefix(";; Function ").partition(" (")[0].strip()

    def source_lines(self) -> list[tuple[str, int] | None]:
        """The file and line of C at which each block begins. One that GCC made up is at the one before."""
        line = source_line(self.entries())
        return [line := source_line(block.insns) or line for block in self.blocks]

    def entries(self) -> list[ChainInsn]:
        return [insn for block in self.blocks for insn in block.insns]
