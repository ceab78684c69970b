"""The commands of the command line, which `egraph.cli` finds by name: `egraph check` is `check.check`.

A command reads its options, calls a job, and prints the result. It imports the job inside its function,
since `--help` loads every command. They share `options`, `saturation` (which reads the input and runs a job
on it), `pictures` and `output`.
"""
