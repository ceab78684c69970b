"""Makes a counterexample small, and puts it into words."""

from rewrites.proof.code.blocks.differences import FaultCondition
from rewrites.proof.code.blocks.machine import UNSHOWN
from rewrites.proof.smt.bitvectors.prover import Model, in_model

_MOST_SHRUNK, _MOST_SHOWN = 40, 12


def describe(fault: FaultCondition, model: Model) -> str:
    for _ in range(2):
        model = _used(fault, model)
        for place in [*model][:_MOST_SHRUNK]:
            value = model[place]
            for smaller in (0, 1, 2, value & 0xFF, 1 << value.bit_length() >> 1, value & 0xFFFF):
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
    more = " …" * (len(inputs) > _MOST_SHOWN)
    return f"{text}, with {' '.join(inputs[:_MOST_SHOWN])}{more}" if inputs else text


def _used(fault: FaultCondition, model: Model) -> Model:
    numbers = in_model(model)
    for term in (fault.condition, *fault.shown):
        numbers(term)
    return numbers.inputs
