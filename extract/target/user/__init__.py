"""Users' `.md` files, as additions to our description.

Such a file may follow GCC's style, so `patterns` and `operands` respell it in the tiler's terms: the
predicate `register_operand` with the constraint `r` becomes the letters `da`. `checks` refuses what would be
misread, `warnings` tells of what has no effect, and `files.add_files` is the entry.
"""
