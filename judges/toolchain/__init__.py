"""GCC and binutils, as programs to run and as judges.

`gcc` runs the tools, unpacks GCC's sources and keeps the cache; `compilers` runs GCC and `egraph cc` alike.
`assembler` and `objects` ask GNU as, `oracle` asks GCC's simplifier and `recog`, and `patterns` reads which
pattern GCC chose.

    gcc.dumps_of_text("int f(int x) { return x * 5; }", ["-O2"], ["combine"])
"""
