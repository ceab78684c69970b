"""The passes over a function, and the `table` that puts them in order.

A pass reads a `Function` and gives `Change`s, each a few edits of its insns. It only moves code, or shows the
e-graph more: algebra belongs in the rules. `libcalls` and `regions` put code through the e-graph and take the
`offers` that pay, `motion` works across blocks, and `flags` drops tests. The last is `registers.frame`.

To add a pass, write one file here and one row of `PASSES`. `asm` and `cc` then run it, check its changes and
report them under its name. This one drops each `move.l %d0,%d0` whose flags nothing reads:

    def drop_copies(function: Function, target: Target) -> list[Change]:
        return [
            Change((Edit(number, at, at + 1, ()),))
            for number, block in enumerate(function.blocks)
            for at, insn in enumerate(block.insns)
            if insn.pattern and is_idle(insn.pattern)
        ]

    Pass("copies", _each(drop_copies)),

A dump of RTL takes only two of the passes, since each needs its own way back to RTL: see `jobs.dumps`.
"""
