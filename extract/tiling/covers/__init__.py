"""Makes a `Cover` of a choice of tiles: its instructions in order, their copies, and the cost of it all.

x + 4 and x * 2, of one x in d0      move.l %d0,%d1; addq.l #4,%d1; add.l %d0,%d0

choices       is the way in, and the one judge of what a choice costs
schedule      puts the tiles in order
placement     gives each value a location, and adds the copies
assignment    is `placement` for machine code, into hard registers
allocation    gives the temporaries of a cover hard registers
rereads       keeps machine code from reading a variable twice
zero_tests    prices the last `tst` of machine code, and `spared_test` that of GCC's
"""
