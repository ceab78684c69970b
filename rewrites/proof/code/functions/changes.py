"""A verdict for each change that the passes have made to a function.

The text that was written is first proved against the text that was read, all at once. If that fails, the
proof is a chain: from the one text through the function after each pass to the other. Where a pass's step
fails, its changes are added in ever smaller groups, and those that no proof admits are left out.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from rewrites.proof.code.execution.version import Version
from rewrites.proof.code.functions.correspondence import all_labelled
from rewrites.proof.code.functions.prover import Failure, FunctionProof
from rewrites.proof.code.functions.sameness import is_same_code
from rewrites.proof.verdict import PROVED, Verdict, unverified
from rtl.asm.lift.expand import Expander
from rtl.flow.builtins import inlined_by
from rtl.flow.change import Change, applied
from rtl.flow.facts import on_entry
from rtl.flow.function import Function

_NO_BUILTINS = "the prover does not know memcpy and memset, but the checks that always run do"
_MOST_AT_ONCE = 80
"""With more changes, the proof of all at once seldom succeeds, and is slow to fail."""


class PassChanges(NamedTuple):
    """What one pass has done."""

    before: Function
    changes: Sequence[Change]


def verify_changes(proof: FunctionProof, passes: Sequence[PassChanges]) -> list[list[Verdict]]:
    """For each step, for each change. All are refuted if a run tells the two texts apart."""
    if any(inlined_by(*step) for step in passes):
        return _Chain(proof).verdicts(passes)  # To a proof or a run, the two texts differ in their calls.
    if sum(len(step.changes) for step in passes) <= _MOST_AT_ONCE and not proof.failure():
        return for_each(passes, PROVED)
    found = _Chain(proof).verdicts(passes)
    refutation = any(x is not PROVED for row in found for x in row) and proof.refutation()
    return for_each(passes, refutation) if refutation else found


def for_each(passes: Sequence[PassChanges], verdict: Verdict) -> list[list[Verdict]]:
    return [[verdict] * len(step.changes) for step in passes]


class _Chain:
    def __init__(self, proof: FunctionProof) -> None:
        self.proof, (self.old, self.new) = proof, proof.versions
        self.expander = Expander(self.old.function, self.old.listing, proof.env.cpu)

    def version(self, function: Function) -> Version:
        expanded, starts = self.expander.expanded(all_labelled(function))
        facts = dict(zip(starts, on_entry(function), strict=False))
        return Version(expanded, self.old.listing, facts, is_interim=True)

    def verdicts(self, passes: Sequence[PassChanges]) -> list[list[Verdict]]:
        """Each pass starts from what the one before has left, whatever the passes say."""
        versions = [self.version(passes[0].before)]
        for step in passes:
            after = self.version(applied(step.before, step.changes)) if step.changes else versions[-1]
            versions.append(after)
        failure = self.proof.failure((self.old, versions[0]))
        if not failure and not is_same_code(versions[-1], self.new):
            failure = self.proof.failure((versions[-1], self.new))
        if failure:
            return for_each(passes, unverified(failure.reason))
        return [self.of_pass(step, *pair) for step, pair in zip(passes, pairwise(versions), strict=True)]

    def of_pass(self, step: PassChanges, before: Version, after: Version) -> list[Verdict]:
        if inlined_by(*step):
            return [Verdict("", "tested", _NO_BUILTINS)] * len(step.changes)
        if step.changes and step.changes[0].reshaped:
            return self.of_reshapings(step, before, after)
        found, proved = [PROVED] * len(step.changes), list[int]()
        groups, seen = [[*range(len(step.changes))]] if step.changes else [], list[Sequence[int]]()
        while groups:
            group = groups.pop()
            chosen = [step.changes[n] for n in sorted(proved + group)]
            trial = after if len(chosen) == len(step.changes) else self.version(applied(step.before, chosen))
            if not (failure := self.proof.failure((before, trial))):
                before, proved = trial, proved + group
            elif len(group) == 1:
                found[group[0]] = unverified(failure.reason)
            else:
                groups += _divided(step, group, failure, guesses=failure.lines not in seen)
                seen.append(failure.lines)
        return found

    def of_reshapings(self, step: PassChanges, before: Version, after: Version) -> list[Verdict]:
        """Each starts from the one before, so they are proved in turn, unless all can be at once."""
        if step.changes[1:] and not self.proof.failure((before, after)):
            return [PROVED] * len(step.changes)
        between = (self.version(applied(step.before, [change])) for change in step.changes[:-1])
        failures = map(self.proof.failure, pairwise([before, *between, after]))
        return [unverified(failure.reason) if failure else PROVED for failure in failures]


def _divided(step: PassChanges, group: list[int], failure: Failure, guesses: bool) -> list[list[int]]:
    """The last is tried first: the changes that lie elsewhere than where the proof has failed."""
    suspects = {_nearest(step, group, line) for line in failure.lines} if guesses else set()
    if suspects and (others := [n for n in group if n not in suspects]):
        return [sorted(suspects), others]
    return [group[len(group) // 2 :], group[: len(group) // 2]]


def _nearest(step: PassChanges, group: list[int], line: int) -> int:
    """A fault shows after the change that has it."""

    def distance(n: int) -> tuple[bool, int]:
        change = step.changes[n]
        return min((x.line > line, abs(line - x.line)) for x in (*change.old(step.before), *change.new()))

    return min(group, key=distance)
