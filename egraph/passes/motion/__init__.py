"""What the edits across blocks share. `egraph.passes.motion.search` is the search that uses it.

A *location* is a register that the function owns, or the pseudo of a private stack slot. An `Analysis` has
all that is known of a function as it stands. A `Proposal` is one edit: the insns that it replaces and adds,
what that gains by the `Prices`, and the values that it relies on.

    proposal = Proposal(analysis, "dead value")
    proposal.replace(insn, None)
    proposal.gain()                 # 4.03 for a `moveq` that runs once
"""
