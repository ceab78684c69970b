"""The rule language: GCC's match.pd, with RTL codes as operators.

    (for op (and ior) (simplify (op @x @x) @x))

This is one *form*, which has a name and is proved as a whole. It has two *variants*, one for each operator,
and each becomes a `Rule`. `@x` is a *capture*. Guards and constants are C, which may call `builtins/`.

    text ─ tokens ─ parser ─▶ Simplify ─ variants ─ gimple ─ captures ─▶ CompiledRule
"""
