"""Reads the language of GCC's machine descriptions, in which our tables are written too.

A *form* is a bracketed list. `forms` parses them, `macros` expands constants and iterators, `read` does
both and follows includes, and `files` loads a description whole. What a form means is up to the caller.

    (define_mode_iterator WIDE [HI SI])
    (define_insn "neg<mode>2" [(set … (neg:WIDE …))] …)     is read as two forms, "neghi2" and "negsi2"
"""
