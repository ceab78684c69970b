"""What judges the optimizer from outside: GCC, an emulator, and random input. For tests and benchmarks."""
