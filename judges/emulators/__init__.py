"""Emulated CPUs, which give the effect and the time of machine code.

A snippet is a few lines of assembly. `musashi` assembles snippets and runs them quickly, `exact` is a 68000
that is exact to the bus cycle, and `qemu` has the CPUs that Musashi lacks. `board` runs whole programs.

    musashi.assemble([["addq.l #1,%d0"]], "68000").run(0, {"d0": 1}).cycles
"""
