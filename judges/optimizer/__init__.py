"""Judges of what the optimizer makes of expressions and blocks of RTL.

A fault is a text that says what went wrong, with the input. `trial` finds faults with the evaluator and
`hardware` with an emulator. `chains` judges the steps of an explanation, and `counts` the cycles of shifts.

    trial.try_dumps(gcc.zlib_dumps(), Options()).faults
"""
