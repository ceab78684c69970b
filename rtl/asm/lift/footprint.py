from rtl.asm.effect import lanes_used  # noqa: F401
