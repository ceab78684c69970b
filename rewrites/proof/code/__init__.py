"""Proves that two versions of a file do the same, with the terms and the prover of `rewrites.proof.code.blocks`.

`files` pairs the functions of two listings; `data` and `context` read the rest. `function` gives one pair its
verdict. A *side* is one version as it runs; `lockstep` runs both, from one *stop* to the next:

    old: cmp.w d1,d0; bge 1f; move.w d0,(a0); 1: rts      a branch, a device access, the return
    new: cmp.w d0,d1; ble 1f; move.w d0,(a0); 1: rts

At a branch the *pair* of sides forks, under a *guard*, and pairs that come to the same places merge again.
Where both stop at what others can see, `meetings` leaves `checks` for the solver. At two loop heads,
`invariants` finds a state that stands for all turns. `runs` does the same with numbers in the place of terms.

Where the two have the same labels, `blockwise` goes from label to label, and `cells` joins the pairs there.
Its questions (`claims`) are guessed on `samples`, and proved on `excerpts`, with `ranges` for their leaves.
`changes` gives each change of the optimizer's passes its own verdict.
"""
