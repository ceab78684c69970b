"""Files of RTL, in and out.

`files.read` tells the three kinds apart: a `dump` of GCC's, functions in its `compact` form, and `typed`
text, which may be `pasted` from a report. A *job* is what is optimized alone: an expression or a region.

A dump's function is a `chain.Chain`, which `blocks` divides, by its `edges` and its `convention`. For the
passes, `function` turns it into a `rtl.flow` function with `frequencies`, and `writing` turns their changes
back. `splice` puts new insns into the chain, `listing` prints it, and `differences` finds what changed.

    >>> [job] = read(Source("(set (reg:SI 100) (const_int 0))"))
    >>> show_block(job)
    ['(set (reg:SI 100) (const_int 0))']
"""
