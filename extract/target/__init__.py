"""The machine: which instructions a CPU has, what they compute, and what they cost.

`load` reads `extract/m68k`, and any user's files (`user/`), into a `Description`. A `Pattern` is an RTL
template with its lines of assembly. It has no cost of its own: a `PatternVariant` is one alternative of it
whose lines the CPU's `timing` tables have. A `Target` is one CPU with one `Goal`, speed or size.

Code that exists already is priced from the same tables by `price`, after `layout` has sized its branches:

    price_line("add.l %d1,%d0", target_for("68000", Goal.SPEED))   is Cost(cycles=8, bytes=2)
"""
