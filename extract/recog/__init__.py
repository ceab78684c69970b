"""Finds the pattern that an insn matches, as GCC's `recog` does, or says why none does.

    (set (reg:SI 0) (plus:SI (reg:SI 0) (const_int 4)))   is addsi3, in its alternative 0

`reading.recognize` is the entry. `recognizer` runs a description in GCC's language, C included, and also
tries its expanders, splits and peepholes. `ours` does the job for the description in `extract/m68k`.
"""
