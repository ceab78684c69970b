"""What a machine description in GCC's language defines, and whether GCC would accept it.

    (define_insn "negsi2" [(set (match_operand:SI 0 "register_operand" "=d") (neg:SI …))] "" "neg.l %0")

`rtl.md` reads such text as forms. Here `grammar` has their shapes, `definitions` sorts them by kind, and
`checks` compares them with one another. The other modules hold what GCC itself gives an m68k description:
predicates (`register_operand`), constraint letters (`d`), legal addresses, flags and C functions.
"""
