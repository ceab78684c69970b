"""Extraction: from an e-graph to the cheapest m68k instructions that compute it.

    m68k/        the machine description: patterns, and each CPU's times
    gcc_md/      reads and checks descriptions in GCC's language
    target/      one CPU with a goal; the price of assembly
    tiling/      chooses instructions for an e-graph, and gives a `Cover`; the price of RTL
    emit/        writes a cover as RTL or as assembly
    addressing/  afterwards, turns displacements into `(An)+` and `-(An)`
    recog/       the `recog` command

Each imports only those above it.
"""
