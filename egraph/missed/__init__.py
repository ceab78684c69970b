"""What a compiler missed: each gain cut down, made abstract, grouped, and written in a form for GCC.

A *gain* is a few insns with cheaper ones that do the same (`gains.py`). `cutting.py` finds the smallest gains
in a run of insns, and `libcalls.py` those that replace a call. A *template* is a gain with its registers and
constants made abstract (`template.py`, `abstraction.py`). A *miss* is a template with all its *sites*
(`ranking.py`), and `report.py` prints it:

    add.l %d3,%d3; add.l %d3,%d3  at t.c:7, and
    add.l %d0,%d0; add.l %d0,%d0  at u.c:9, are one miss:  add.l Dx,Dx; add.l Dx,Dx  ->  lsl.l #2,Dx

`conditions.py` proves a miss as a peephole, and `peephole.py` writes that. `rule.py` writes it as a rule, and
`testcase.py` as a test for GCC.

The folder is not called `misses`, since it would then hide the function `egraph.misses`.
"""
