"""The passes that make calls cheaper.

First of all, `copies` puts a small `memcpy` or `memset` in line, with the code of `moves`. Once registers and
frames are settled, `pops` joins the pops of arguments, `tail` turns a last call into a jump, and `near` finds
the callees that a branch can reach:

    jsr f; addq.l #4,%sp; move.l %d0,-(%sp); jsr g      becomes      bsr.w f; move.l %d0,(%sp); bsr.w g
"""
