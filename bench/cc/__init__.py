"""Cycles and miscompiles of `egraph cc`, against GCC alone."""
