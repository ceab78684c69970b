"""Makes a counterexample small, and puts it into words."""

from rewrites.proof.code.faults import FaultCondition, listed, smaller_values
from rewrites.proof.smt.bitvectors.prover import Model, in_model
from rewrites.proof.smt.bitvectors.terms import UNSHOWN

_MOST_SHRUNK = 40


def describe(fault: FaultCondition, model: Model) -> str:
    for _ in range(2):
        model = _used(fault, model)
        for place in [*model][:_MOST_SHRUNK]:
            value = model[place]
            for smaller in (0, *smaller_values(value)):
                if smaller < value and in_model({**model, place: smaller})(fault.condition):
                    model = {**model, place: smaller}
                    break
    numbers, used = in_model(model), _used(fault, model)
    text = fault.text.format(*[hex(numbers(term)) for term in fault.shown])
    inputs = [
        f"{name.partition(UNSHOWN)[0]}{'' if argument is None else f'[{argument:#x}]'}={value:#x}"
        for (name, argument), value in used.items()
        if value or argument is None
    ]
    return f"{text}, with {listed(inputs)}" if inputs else text


def _used(fault: FaultCondition, model: Model) -> Model:
    numbers = in_model(model)
    for term in (fault.condition, *fault.shown):
        numbers(term)
    return numbers.inputs
