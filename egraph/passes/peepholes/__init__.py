"""The passes that edit a few neighbouring instructions, in ways that no rule or pattern can.

Rules see pure values, and a pattern is one insn. So these are left with what joins two effects, moves sp, or
counts on the flags.

    stores         joins stores of constants
    setters        has another instruction set the flags in the place of a test
    operands       gives an operand in memory to an instruction whose flags are needed
    movem          joins moves into a `movem`, or splits one
    byte_shifts    shifts a word by 8 through the stack
    swaps          drops a `swap` that the next undoes
    short_forms    gives an instruction a cheaper form with the same flags, such as `addq`
"""
