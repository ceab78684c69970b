"""`egraph cc`: GCC, with the optimizer between the compiler and the assembler.

    driver ─▶ gcc -specs=… ─▶ cc1 ─▶ filter ─▶ as
                                       │
                                    worker ─▶ unit ─▶ joining ─▶ request ─▶ egraph.jobs.assembly

The `driver` reads the `configuration` and runs GCC with our `specs`, which ask the compiler for hints and
hand its output to the `filter`, mostly by a `relay`. That only carries it to a `worker`, with the `settings`.
There `unit` takes one compiled file through the cache, the optimizer and the `report`, and removes the hints'
`comments`. It goes function by function if it can, by `joining` the `excerpts`. `terms` says what may change.

The driver finds GCC through `compilers`, and is also the program behind each of the `shims`. `sharing` lets
ccache and distcc stand in front of it. `summary` sums a finished report.
"""
