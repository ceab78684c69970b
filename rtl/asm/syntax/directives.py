"""The directives of both syntaxes, by GNU's names."""

import re
from functools import lru_cache


def _dotted(names: str) -> frozenset[str]:
    return frozenset(f".{name}" for name in names.split())


DATA_BYTES = {".byte": 1, ".word": 2, ".long": 4, ".quad": 8, ".octa": 16}
DATA_BYTES |= {".single": 4, ".double": 8, ".extend": 12}
"""The bytes that each argument of a data directive takes."""
ASSIGNMENTS = _dotted("set equr rs.b rs.w rs.l offsetof")
"""All but `.set` are Motorola's. `.offsetof` stands for the other ways to number a record's fields."""
SECTIONS = _dotted("text data bss section pushsection popsection previous subsection struct offset")
SILENT = ASSIGNMENTS | _dotted(
    """globl extern local weak weakref hidden internal protected symver type size comm lcomm common tls_common
    file ident loc loc_mark_labels line ln stabs stabn stabd def endef scl val dim tag desc func endfunc
    list nolist title sbttl psize eject print warning error err fail end purgem exitm altmacro noaltmacro
    arch cpu chip opt fopt gnu_attribute swbeg proc linkonce version vtable_entry vtable_inherit reloc
    attach_to_group rsset rsreset rseven"""
)
"""These put nothing into the current section. Nor does any `.cfi_` directive."""
WITH_VALUES = _dotted(
    """set align balign balignw balignl p2align p2alignw p2alignl cnop skip fill org size comm lcomm
    rsset rs.b rs.w rs.l uleb128 sleb128"""
)
WITH_VALUES |= {*DATA_BYTES, *(f".{name}.{size}" for name in ("ds", "dcb") for size in "bwlqsdxp")}
NAMES = SECTIONS | SILENT | WITH_VALUES
NAMES |= _dotted("ascii base64 string string8 string16 string32 incbin even odd nop nops")


def _renames(text: str) -> dict[str, str]:
    """`a=b,c` gives `b` and `c` the name `.a`."""
    groups = (group.split("=", 1) for group in text.split())
    return {spelling: f".{name}" for name, spellings in groups for spelling in spellings.split(",")}


_BOTH = _renames(
    """byte=dc.b word=dc.w,dc long=dc.l quad=dc.q single=dc.s double=dc.d extend=dc.x,dc.p ds.w=ds dcb.w=dcb
    set=equ globl=xdef,global extern=xref"""
)
_GNU = _BOTH | _renames(
    """byte=dcb word=short,hword,2byte,dcw long=dcl,int,4byte,dc.a quad=8byte single=float
    extend=ldouble string=asciz ds.b=dsb ds.w=dsw ds.l=dsl skip=space,zero set=equiv,eqv section=sect"""
)
_MOTOROLA = _BOTH | _renames(
    """byte=db word=dw long=dl dcb.b=blk.b dcb.w=blk,blk.w dcb.l=blk.l ds.b=dx.b ds.w=dx,dx.w ds.l=dx.l
    set== equr=reg,equrl,fequr,freg,fequrl rs.b=so.b rs.w=rs,so,so.w rs.l=so.l rsreset=clrso rsset=setso
    offsetof=fo,fo.b,fo.w,fo.l,rs.q,rs.s,rs.d,rs.x,rs.p,so.q,so.s,so.d,so.x,so.p
    offsetof=fequ,fequ.s,fequ.d,fequ.x,equ.s,equ.d,equ.x
    globl=public,export,entry extern=nref,import text=code,cseg,code_c,code_f data=dseg,data_c,data_f
    bss=bss_c,bss_f p2align=align org=rorg file=idnt,dsource,output ident=comment loc=debug,symdebug
    title=ttl,subttl eject=page,nopage,spc,llen,plen print=echo,printt,printv,showoffset exitm=mexit
    fail=assert cpu=machine,fpu,cpu32,mc68000,mc68010,mc68020,mc68030,mc68040,mc68060,mc68881,mc68882,ac68080
    opt=incdir,msource,far,clrfo,setfo"""
)
_MOTOROLA_LACKS = _dotted("type size file line loc def val tag string fill skip func err error print nop")
# GNU as for the m68k takes these without their dot too.
_UNDOTTED = re.compile(r"(?:dc|dcb|ds)(?:\.[bwlsdxp])?|d[cs][bwl]|xdef|align")


@lru_cache(1 << 10)
def directive_named(word: str, syntax: str) -> str:
    """GNU's name for the directive that a lower-case word spells; empty if we know none."""
    if syntax == "gnu":
        if word == "=":
            return ".set"
        if not word.startswith(".") and not _UNDOTTED.fullmatch(word):
            return ""
        word = word.removeprefix(".")
    elif f".{word}" in _MOTOROLA_LACKS:
        return ""
    name = (_GNU if syntax == "gnu" else _MOTOROLA).get(word, f".{word}")
    return name if name in NAMES or name.startswith(".cfi_") else ""


_PIECES = {
    "gnu": re.compile(r""""(?:[^"\\]|\\.)*"|'\\?.'?|[(),]"""),
    "motorola": re.compile(r""""[^"]*"|'[^']*'|[(),]"""),
}


def split_arguments(text: str, syntax: str) -> tuple[str, ...]:
    """Splits at the commas outside strings and brackets."""
    found, start, depth = [], 0, 0
    for piece in _PIECES[syntax].finditer(text):
        depth += (piece[0] == "(") - (piece[0] == ")")
        if piece[0] == "," and depth <= 0:
            found.append(text[start : piece.start()].strip())
            start = piece.end()
    return (*found, text[start:].strip()) if text.strip() else ()
