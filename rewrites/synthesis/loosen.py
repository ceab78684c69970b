"""Takes out of an example what its equality does not need: operators, and facts."""

from rewrites.synthesis.candidate import Sketch
from rewrites.synthesis.cuts import Cut, facts_of, variables
from rewrites.synthesis.vectors import words
from rewrites.term import Term, renumbered
from rtl.facts import unknown

_SAMPLES = 8192


def loosened(cut: Cut, equal: Term) -> tuple[Cut, Term]:
    """Each part of the cut becomes a variable, and each variable unknown, if the samples still agree."""
    for part in cut.term.parts():
        if part.args and part != cut.term and (wider := _abstracted(cut, equal, part)) and _holds(*wider):
            return loosened(*wider)
    for x in variables(cut.term):
        facts = (*cut.facts[: x.data], unknown(x.mode), *cut.facts[x.data + 1 :])
        if facts != cut.facts and _holds(cut._replace(facts=facts), equal):
            cut = cut._replace(facts=facts)
    return cut, equal


def _abstracted(cut: Cut, equal: Term, part: Term) -> tuple[Cut, Term] | None:
    """With a new variable for the part, unless the equal needs a variable that only the part has."""
    facts, order = (*cut.facts, facts_of(part, cut.facts)), list[int]()

    def replaced(term: Term) -> Term:
        if term == part:
            return Term("leaf", part.mode, (), len(cut.facts))
        return term._replace(args=tuple(map(replaced, term.args)))

    term, own = renumbered(replaced(cut.term), order), len(order)
    equal = renumbered(replaced(equal), order)
    return (Cut(term, tuple(facts[n] for n in order)), equal) if len(order) == own else None


def _holds(cut: Cut, equal: Term) -> bool:
    sketch = Sketch.of(cut.term, equal)
    computed = [words([value]) for value in sketch.values[sketch.matched :]]
    return bool(sketch.agree([sketch.example(cut.facts)], computed, _SAMPLES)[0])
