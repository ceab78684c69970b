"""Proves that new code does what the old code does, by running both on terms.

    RTL:       jobs, paths ─▶ blocks/
    assembly:  files ─▶ functions/ ─▶ execution/

`jobs` and `files` pair up what two files hold, and give each pair a `Verdict`; `data` and `context` compare
what lies outside functions. Both provers gather `faults`, among them those of new `accesses`. So for
`move.w (a0),d0` in the place of `move.b 1(a0),d0`, one is "it reads a0, which the original does not".
"""
