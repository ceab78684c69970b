"""The descriptions of the CPUs, against emulators, Z3 and GCC."""
