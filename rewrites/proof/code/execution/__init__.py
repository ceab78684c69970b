"""Runs one version of a function of assembly on terms.

A `version` is the code, and a *side* is a version as it runs: a `cursor` in it, a `state` of registers, stack
and `memory`, and a *guard*, the conditions of its path. `insns` runs instructions, and `side` goes from block
to block until one of the `stops`. The old side and the new share a `world` of inputs.

    cmp.w d1,d0; bge 1f; move.w d0,(a0); 1: rts    stops at a Branch, perhaps at a Device, and at a Leave

Where a side must know more than the terms show, it asks the prover quick `questions`.
"""
