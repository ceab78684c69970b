"""The measures behind the figures in docs/measurements.md. Run them in a checkout, after `make test`.

A measure is a module with a click command `main`, in the folder of its topic. Its docstring is its help,
and the first line of that describes it in the list.

    python -m bench                       # the list
    python -m bench soundness --blocks 50
"""
