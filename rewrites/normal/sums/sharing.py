"""Writes a sum over another that is needed anyway, where its linear form would start from the atoms again.

buffer[n++] = c        buffer + n is buffer + (n + 1) - 1, so the old n need not be kept
"""

from collections.abc import Iterator, Mapping
from itertools import islice

from rewrites.normal.analysis import GraphAnalysis
from rtl import linear
from rtl.linear import LinearForm
from rtl.region.segment import MemoryAccess

_MOST = 2
"""The other sums that one is written over."""


def needed_sums(analysis: GraphAnalysis) -> Mapping[int, LinearForm]:
    """Those that must be in a register, since they are stored or live on. The longest come first."""
    graph, segment = analysis.graph, analysis.graph.segment
    stored = (x.value for x in segment.effects if isinstance(x, MemoryAccess) and x.store)
    needed = dict.fromkeys(
        graph.find(graph.inputs[v]) for v in (*(x.value for x in segment.outputs), *stored)
    )
    sums = [(x, form) for x in needed if (form := analysis.forms[x]).terms and form != linear.atom(x)]
    # `x + c` has nothing to offer while x itself is at hand.
    useful = (pair for pair in sums if not (_is_offset(pair[1]) and pair[1].terms[0][0] in needed))
    return dict(sorted(useful, key=lambda pair: -len(pair[1].terms)))


def over_needed(
    eclass: int, needed: Mapping[int, LinearForm], analysis: GraphAnalysis
) -> Iterator[LinearForm]:
    """Forms of the e-class in which a multiple of one of `needed` takes the place of that one's atoms."""
    form, mode = analysis.forms[eclass], analysis.graph.mode(eclass)
    others = (x for x in needed if x != eclass and analysis.graph.mode(x) == mode and not _is_offset(form))
    return islice(filter(None, (_over(form, x, needed[x], mode) for x in others)), _MOST)


def _over(form: LinearForm, other: int, own: LinearForm, mode: str) -> LinearForm | None:
    atom, coefficient = own.terms[0]
    factor = dict(form.terms).get(atom, 0) // coefficient
    rest = linear.combine([(form, 1), (own, -factor), (linear.atom(other), factor)], 0, mode)
    return rest if factor and len(rest.terms) == len(form.terms) - len(own.terms) + 1 else None


def _is_offset(form: LinearForm) -> bool:
    return len(form.terms) == 1 and form.terms[0][1] == 1
