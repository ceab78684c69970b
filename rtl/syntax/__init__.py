"""One expression or insn, from and to text. `rtl.text` puts these together into files.

`scanner` takes tokens, `reader` expressions, and `insns` the entries of an insn chain. `printer` writes.
*Shorthand* is RTL as people type it: `shorthand` completes it, with modes from `inference` and registers
from `names`. `targets` notices RTL for another CPU.

    >>> show_annotated(parse_rtx("(plus d0 4)"))
    '(plus:SI (reg:SI 0 %d0) (const_int 4 [0x4]))'
"""
