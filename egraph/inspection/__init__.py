"""Does a job again with a journal, and turns what was logged into the plain data that `viz` shows.

A *trace* is one task's saturation with its journal. From the traces come the *frames* (the e-graph after each
iteration), the *firings* of each rule, and the *explanation*: the chain of steps from input to output.
`causes` finds the step that a gain depends on, `comparison` what the greedy ways reach, and `assembly` makes
jobs of what `egraph asm` does.

    [result] = egraph.optimize("(mult:SI (reg:SI 100) (const_int 4))")
    for step in result.inspect().steps:
        print(step.rule, step.term)
"""
