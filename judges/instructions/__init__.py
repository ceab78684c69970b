"""Judges of our two descriptions of the machine.

A row of the table in `rtl/asm` says what an instruction does: `row_cases` draws instructions for it, and
`rows` runs them. A pattern in `extract/m68k` says which instructions compute some RTL: `alternatives` draws
operands for it, `templates` runs those, and `pattern_proof` proves it against the rows.

    rows.try_rows(row_cases.rows_of("68000"), "68000", 2, 3, 0).faults
"""
