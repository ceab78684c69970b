"""Writes changed functions back into the file of assembly that they were lifted from.

New text goes into a *gap*: gap 2n lies before the labels of statement n, and gap 2n+1 after them.
`gaps` knows which of those may take code. `arrange` makes a function into *entries*, one for each
instruction, each either kept where it stands or given a gap; `reshaped` does so if its graph has changed.
`unwinding` with `cfi`, `line_numbers` and `variables` keep true what unwinders and debuggers read, and
`reach` what branches and tables count on. `spelling` and `text` make the lines, and `file` joins all this.

    >>> written(listing, [(before, after)], target).text
"""

from egraph.writer.file import WrittenFile, fixed_stacks, without_variables, written
from egraph.writer.text import Origin

__all__ = ["Origin", "WrittenFile", "fixed_stacks", "without_variables", "written"]
