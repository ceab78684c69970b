"""The specs file that puts the filter after each run of `cc1`, `cc1plus` or `lto1`.

GCC ends the compiler's command line with the spec `invoke_as`, which goes on to run the assembler. We put
before it the end of the compiler's line and the start of the filter's. So the filter gets the `-o` that the
compiler would have got, be it a file or a pipe. Users' assembly and precompiled headers do not use that spec.
"""

import os
import sys
from collections.abc import Sequence

from egraph.cc import relay
from egraph.cc.configuration import SetupError
from rtl.host.programs import output_of

_FILTER = os.path.join(os.path.dirname(os.path.abspath(__file__)), "filter.py")
_OUTPUT_OF_S = "%{S:%W{o*}%{!o*:-o "
"""Its start in the spec `cc1_options`. A name and `}}` follow."""

# The hints leave GCC's code as it is. `-dP` tells which accesses are volatile, which slots are spills and
# what a call reads; `-dA`, how often each block runs; the RTL dump, the registers returned and global
# register variables; and the dump of `nrv`, which functions are optimized, and their attributes.
# A pass has one dump file, so we ask for those of passes that users do not. `nrv` is the last on GIMPLE but
# for cleaning up, and runs only on functions that are optimized. `nothrow` sees the insns that `final` does.
_HINTS = (
    "-dP -dA -fdump-tree-nrv=%g.egraph.tree "
    "%{fdump-rtl-final*|fdump-rtl-all*|da:-fdump-rtl-nothrow=%g.egraph.rtl;:-fdump-rtl-final=%g.egraph.rtl}"
)
_COMPARE_DEBUG = "%{fcompare-debug=*|fdump-final-insns=*:%:compare-debug-dump-opt()}"


def environment(run: str) -> dict[str, str]:
    """The paths that the specs name. The language of specs has no other way to quote every character."""
    folders = {"PYTHON": os.path.dirname(sys.executable), "FILTER": os.path.dirname(_FILTER), "RUN": run}
    return {f"_EGRAPH_{name}": name_for_gcc(folder) for name, folder in folders.items()}


def name_for_gcc(path: str) -> str:
    """On Windows, a GCC before 13 can open only names that fit the system's code page."""
    if sys.platform == "win32" and not path.isascii():
        from rtl.host.windows import short_name

        return short_name(path)
    return path


def specs_for(gcc: Sequence[str], has_relay: bool) -> str:
    options = f"\n{builtin_specs(gcc)}".partition("\n*cc1_options:\n")[2].partition("\n")[0]
    name, end, _ = options.partition(_OUTPUT_OF_S)[2].partition("}}")
    if not end or "{" in name or "}" in name:
        raise SetupError(f"{_shown(gcc)} has specs of a kind that egraph does not know")
    output = _OUTPUT_OF_S + name + end
    python = "".join(x if x.isalnum() or x in "._" else f"\\{x}" for x in os.path.basename(sys.executable))
    shell = f"{relay.SHELL} %:getenv(_EGRAPH_RUN /{relay.SCRIPT})" * has_relay
    specs = {
        "egraph_options_of_S": options.replace(output, ""),
        "egraph_filter": (
            f"{_COMPARE_DEBUG} {_HINTS} -o %g.egraph.s\n"
            f" {shell} %:getenv(_EGRAPH_PYTHON /{python}) -I -S %:getenv(_EGRAPH_FILTER /filter.py)"
            f" %g.egraph.s %g.egraph.rtl %g.egraph.tree %{{save-temps*:-save-temps}}"
            f" %(cc1_options) {output}"
        ),
        "cc1_options": _if_filtered("%{S:%(egraph_options_of_S);:%(gcc_cc1_options)}", "%(gcc_cc1_options)"),
        "invoke_as": _if_filtered("%(egraph_filter)", "") + " %(gcc_invoke_as)",
    }
    renames = "%rename cc1_options gcc_cc1_options\n%rename invoke_as gcc_invoke_as\n\n"
    return renames + "".join(f"*{name}:\n{text}\n\n" for name, text in specs.items())


def _if_filtered(then: str, otherwise: str) -> str:
    """A spec that is `then` where the compiler writes optimized code."""
    return (
        f"%{{!O*|O0|Og|fwpa*|fcompare-debug-second|,c-header|,c++-header:{otherwise};"
        f",lto|fno-lto|ffat-lto-objects:{then};flto|flto=*:{otherwise};:{then}}}"
    )


def builtin_specs(gcc: Sequence[str]) -> str:
    try:
        text = output_of([*gcc, "-dumpspecs"])
    except OSError as error:
        raise SetupError(f"cannot run {gcc[0]}: {error.strerror}") from None
    if b"m68" not in text:
        raise SetupError(f"{_shown(gcc)} is not a GCC for m68k; name one, or set EGRAPH_GCC")
    return text.replace(b"\r\n", b"\n").decode(errors="surrogateescape")


def _shown(command: Sequence[str]) -> str:
    import shlex

    return shlex.join(command)
