"""One expression or insn, from and to text. `rtl.text` puts these together into files.

`scanner` takes tokens, `reader` expressions, and `insns` the entries of an insn chain. `printer` writes.
*Shorthand* is RTL as people type it: `shorthand` completes it, with modes from `inference` and registers
from `names`. `targets` notices RTL for another CPU.

    >>> show(parse_rtx("(plus (reg:HI 100) 4)"))
    '(plus:HI (reg:HI 100) (const_int 4))'
"""
