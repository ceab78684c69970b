"""What judges the optimizer from outside. Tests and benchmarks use it, and it is not installed.

A judge is a program that we did not write: GCC, GNU as, an emulator or Z3. Three folders make judges and
input easy to call: `toolchain`, `emulators` and `generators`. The other three put our work before them:
`instructions` our tables, `optimizer` its results on RTL, and `programs` whole functions and programs.

    job, options = generate.expression(seed), trial.SETTINGS[0]
    (result,) = trial.optimized([job], options)
    assert not hardware.try_on_hardware([job], [result], options.cpu).faults
"""
