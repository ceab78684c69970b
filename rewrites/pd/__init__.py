"""The rule language: GCC's match.pd, with RTL codes as operators.

text ─ tokens ─ parser ─▶ `Simplify` ─ variants ─ gimple ─ layout ─▶ `CompiledRule`
"""
