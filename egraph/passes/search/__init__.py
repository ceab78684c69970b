"""The passes that put regions through the e-graph of `egraph.search`, and take the offers that pay.

`regions` is the main one: it searches each straight run of insns as it stands, or at the fast effort those
that `thrift` picks. The others cut a region in another way, or tell it more.

    libcalls     shows a call of libgcc as its `mult` or `div`, with more registers from `borrowing`
    narrowing    takes single insns, of whose operands or results only a part matters
    sparing      takes the regions of a small function, with fewer of its saved registers
    pseudos      takes hot and crowded regions as if registers were plenty, and then allocates
"""
