"""The data that all else works on: what RTL is, how it is written, and what it means.

The modules here are the vocabulary: `expr.Rtx` is an expression, with `codes`, `modes` and `registers`;
`instruction` and `statement` are assembly; `program` is what a file holds; `graph` is the frozen e-graph.

    syntax, text     RTL from and to text: one expression or insn, and whole files
    asm              assembly from and to text, and its lifting to RTL
    md, c            machine descriptions, and the fragments of C in them and in rules
    insn, flow       what one insn reads and writes; functions and their analyses
    region           straight-line code, cut from a function and made ready for the e-graph
    facts            known bits and ranges
    semantics        running RTL, by the one definition of each code in `meaning`
    host             files, the cache and processes
"""
