"""The search for the cheapest form of one expression or region. Start at `pipeline`.

A *unit* is what a reader gives. It has a *job* for each expression or block, which gets one result. A job
has a *task* for each *piece*: a region that is searched on its own, or a frozen insn between two such.

    [job] = jobs_of(unit)
    outcomes = optimize_tasks(job.tasks, Options(cpu="68000").context())
    best = job.join([each.best for each in outcomes])

The passes come in through `regions`, which caches what the pipeline finds. `prospects` and `dump_prospects`
tell which regions are not worth a search.
"""
