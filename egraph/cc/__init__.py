"""`egraph cc`: the optimizer inside GCC. docs/cc.md shows how the parts fit."""
