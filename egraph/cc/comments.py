"""Takes from the assembly the comments that only we asked for, and the imports that we have made needless.

It needs no more than `re`, since it must also work when the optimizer does not: with `--bitwise-or`, the
assembler takes no comment.
"""

import re
from collections.abc import Sequence

from egraph.cc.compilers import switches
from egraph.cc.flags import dump_letters

# A pattern that starts with plain text is found many times sooner than one that starts with `^` or a choice.
_INLINE = re.compile(rb"(#APP(?<![^\n]#APP)\r?\n.*?(?:^#NO_APP\r?\n|\Z))", re.MULTILINE | re.DOTALL)
_USERS = re.compile(rb'(^\| \d+ ".*" 1\r?\n(?s:.*?)^\| 0 "" 2\r?\n)', re.MULTILINE)
"""An `asm` statement, between the marks of its place in the source."""

RTL = r"\n\|\(.*(?:\n\|(?:  | -> ).*)*"
"""The lines of one insn that `-dP` prints."""
_RTL = re.compile(RTL.encode())
_INSN_NAME = re.compile(rb"\t\| \d+\t[^\r\n]*")
"""After an instruction: `| 970  [c=4]  *addsi3_internal/1`."""
_PADDING = re.compile(rb"\t(?<=[^\t\n]\t)\t*(?=\r?\n)")
_USERS_PADDING = re.compile(rb'(?<!\n)\t(?=\r?\n\| 0 "" 2\r?\n\Z)')
_DEBUG_LINE = re.compile(rb"\n(?:\| (?:BLOCK \d|PRED:|SUCC:)|\t+\| ).*")
_DEBUG_STRING = re.compile(rb'\n\t\.ascii "(.*)\\0"(?=\t\| |\r?$)', re.MULTILINE)
"""`-dA` writes a `.string` so."""
_DEBUG_REMARK = re.compile(rb'(\n\t\.(?:[^"|\n]++|"(?:[^"\\\n]|\\.)*+")*+)(?<=[ \t])\|[^\r\n]*')
"""A directive, whose strings may hold a bar, and then a comment."""
HELPER = r"__u?(?:mul|div|mod)[sd]i3"
"""The name of one of libgcc's multiplies and divides."""
_IMPORT = re.compile(rf"\n\t\.globl\t(_?{HELPER})\r?(?=\n)".encode())
_NO_USE = re.compile(rb"\n(?:\t\.(?:string|ascii|stabs)[ \t]|\|).*|\t\| .*")
"""Strings and comments, in which debugging information names what GCC's code called."""
_LTO_OPTIONS = re.compile(rb"\t\.section\t\.gnu\.lto_\.opts.*\n(?:\t\.(?:ascii|string)\t.*\n)+")
_OUR_OPTIONS = re.compile(rb" '-(?:d[PA]|fdump-[^']*\.egraph\.(?:rtl|tree))'")


def without_hints(assembly: bytes, options: Sequence[str], is_changed: bool = False) -> bytes:
    """As the compiler would have written it with only `options`."""
    given, letters = [*switches(options)], dump_letters(options)
    is_verbose = [x for x in given if x in ("-fverbose-asm", "-fno-verbose-asm")][-1:] == ["-fverbose-asm"]

    has_names = "P" in letters or "p" in letters
    is_padded = has_names or is_verbose  # GCC then puts a tab after a short instruction.

    def compilers(text: bytes) -> bytes:
        text = b"\n" + text
        if "P" not in letters:
            text = _RTL.sub(b"", text)
        if not has_names:
            text = _INSN_NAME.sub(b"", text)
        if not is_padded:
            text = _PADDING.sub(b"", text)
        if "A" not in letters:
            text = _DEBUG_STRING.sub(rb'\n\t.string\t"\1"', _DEBUG_LINE.sub(b"", text))
            text = _DEBUG_REMARK.sub(lambda line: line[1].rstrip(b" \t"), text)
        return text[1:]

    def inline(text: bytes) -> bytes:
        """The compiler goes on for a few lines before it says `#NO_APP`."""
        parts = _USERS.split(text)
        parts[1::2] = (x if is_padded else _USERS_PADDING.sub(b"", x) for x in parts[1::2])
        parts[2::2] = map(compilers, parts[2::2])
        return b"".join(parts)

    parts = _INLINE.split(assembly)
    parts[::2], parts[1::2] = map(compilers, parts[::2]), map(inline, parts[1::2])
    text = _LTO_OPTIONS.sub(_without_our_options, b"".join(parts))
    # This line promises the assembler that there is no comment, and no needless space.
    return text if is_changed or is_padded or "A" in letters else b"#NO_APP\n" + text


def _without_our_options(section: re.Match[bytes]) -> bytes:
    """A fat object records the options, and the names of temporary files would make each build differ."""
    head, _, lines = section[0].partition(b"\n")
    options = b"".join(re.findall(rb'"(.*)"', lines))
    return b'%b\n\t.string\t"%b"\n' % (head, _OUR_OPTIONS.sub(b"", options))


def without_idle_imports(assembly: bytes) -> bytes:
    """Without the `.globl` of each helper that is no longer called, which would pull it into the link."""
    text = b"\n" + assembly
    code = _NO_USE.sub(b"", text) if _IMPORT.search(text) else b""
    return _IMPORT.sub(lambda line: line[0] * (code.count(line[1]) > code.count(line[0])), text)[1:]


def source_name(assembly: bytes) -> str:
    found = re.search(rb'\.file\t"(.*)"', assembly)
    name = found[1].decode("unicode_escape").encode("latin-1") if found else b"the input"
    return name.decode(errors="replace")


def left_as_it_is(assembly: bytes, options: Sequence[str], cause: str) -> tuple[bytes, str]:
    """The compiler's own text, and a warning. That is none of GCC's, which `-Werror` would make an error."""
    warning = f"egraph: warning: {source_name(assembly)} stays as GCC wrote it: {cause}\n"
    return without_hints(assembly, options), warning
