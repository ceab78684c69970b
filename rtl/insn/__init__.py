"""Questions about one `ChainInsn` or its pattern, which need no function around it.

`dataflow` says which registers it reads and writes. `liftable` says whether it has a *meaning*: whether it
only computes values and puts them in places. `idioms` and `multiple` know the patterns that have none but
are one instruction, such as `link` and `movem`. `cc0` joins an old GCC's compare to its user.

    (set (reg:SI 0) (mem:SI (post_inc:SI (reg:SI 8))))      reads a0, kills d0, writes d0 and a0
"""
