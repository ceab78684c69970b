"""An interpreter for the fragments of C in rule files and machine descriptions.

`parse` has the parser and the errors, and `integers` the arithmetic. `expressions` compiles a fragment to
a *closure*, a function of its variables. `statements` adds the loops, arrays and strings that GCC's
machine descriptions need.

    >>> compile_expression("(x & (x - 1)) == 0")({"x": 8})
    1
"""
