"""Judges of whole functions and programs, which they run.

`torture` and `ports` compare `egraph cc` with GCC alone. `scrambling` and `simplifying` judge the lifter,
`unwinding` the tables for unwinders, and `mutants` plants faults for the checks and the prover to find.

    torture.judge(torture.torture_test("divmod-1", torture.SETTINGS[0]), egraph_cc()).result
"""
