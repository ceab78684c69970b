"""Which registers a function may use, and the frame that saves them.

`usable` tells the passes which they may take, `saves` finds where a function saves and restores them, and
`frame` makes those insns fit the registers that the passes have left in use.
"""
