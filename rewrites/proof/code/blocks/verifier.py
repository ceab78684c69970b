"""Runs an input and its output on terms, and asks whether any fault can happen."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations, product
from math import factorial, prod

from rewrites.proof.code.blocks.counterexample import describe
from rewrites.proof.code.blocks.differences import faults
from rewrites.proof.code.blocks.machine import ForkError, PathContext, SymbolicMachine
from rewrites.proof.code.faults import FaultCondition, TooComplexError
from rewrites.proof.smt.bitvectors.prover import PATIENT, TIME_OUT_SECONDS, Prover
from rewrites.proof.smt.bitvectors.terms import BitTerm, TermPool
from rewrites.proof.smt.checking import Answer
from rewrites.proof.verdict import PROVED, Verdict, refuted, unverified
from rtl import well_formed
from rtl.expr import Rtx, deep_recursion
from rtl.program import Region, parts
from rtl.registers import ADDRESS, FIRST_PSEUDO
from rtl.semantics.evaluate import constants, mode_difference, shared_mode
from rtl.semantics.interpreter import mode_bits

MOST_PATHS, MOST_ORDERS = 64, 24


def verify(
    before: Rtx | Region, after: Rtx | Region, budget: int = PATIENT, odd_traps: bool = False
) -> Verdict:
    """Whether `rtl.semantics.evaluate.difference` would find nothing on any state at all.

    `budget` is Z3's resource limit for one query. With `odd_traps`, a word at an odd address traps.
    """
    with deep_recursion():
        mode = shared_mode(before, after)
        if mode is None:
            return refuted(mode_difference(before, after))
        if _code(before) == _code(after):
            return PROVED
        if flaw := _new_flaw(before, after):
            return refuted(f"it is not valid RTL: {flaw}")
        try:
            return _Pair(before, after, mode, budget, odd_traps).on_all_paths()
        except TooComplexError as error:
            return unverified(str(error))
        except RecursionError:
            return unverified("a value is nested too deeply")


def _code(job: Rtx | Region) -> object:
    return job if isinstance(job, Rtx) else [insn.pattern or insn for insn in job.insns if insn.executed]


def _new_flaw(before: Rtx | Region, after: Rtx | Region) -> str | None:
    """The interpreter takes the modes of operands on trust."""
    old = {*parts(before)}
    flaws = (well_formed.violation(x) for x in parts(after) if x not in old)
    return next((flaw.cause for flaw in flaws if flaw), None)


class _Pair:
    """The proof of one output against its input."""

    def __init__(
        self, before: Rtx | Region, after: Rtx | Region, mode: str, budget: int, odd_traps: bool
    ) -> None:
        self.before, self.after, self.mode, self.odd_traps = before, after, mode, odd_traps
        self.terms = TermPool()
        self.prover = Prover(self.terms, [*constants(before), *constants(after)], budget)
        self.widths: dict[int, int] = {}
        for x in [*parts(before), *parts(after)]:
            if x.code == "reg" and x.number >= ADDRESS.stop:
                least = self.widths.get(x.number, 32 if x.number < FIRST_PSEUDO else 0)
                self.widths[x.number] = max(least, mode_bits(x.mode))

    def on_all_paths(self) -> Verdict:
        """A conditional trap or a bit field at a varying place splits the states into paths."""
        outcome, paths = PROVED, [dict[BitTerm, bool]()]
        for path in paths:
            try:
                found = self._on_path(path)
            except ForkError as fork:
                for taken in ({**path, fork.condition: truth} for truth in (False, True)):
                    if (
                        self.prover.solve(self._all_of(taken), (), (), self.prover.quick)
                        is not Answer.IMPOSSIBLE
                    ):
                        paths.append(taken)
                if len(paths) > 2 * MOST_PATHS:
                    raise TooComplexError(f"there are more than {MOST_PATHS} paths") from None
                continue
            if found.verdict == "refuted":
                return found
            outcome = found if outcome is PROVED else outcome
        return outcome

    def _all_of(self, path: Mapping[BitTerm, bool]) -> BitTerm:
        t = self.terms
        return t.and_(t.true, *[x if truth else t.not_(x) for x, truth in path.items()])

    def _on_path(self, path: Mapping[BitTerm, bool]) -> Verdict:
        """Where one insn reads a device twice, the output may have either read first."""
        context = PathContext(self.terms, self.widths, path)
        old = SymbolicMachine(context, self.before, self.mode)
        outcome = self._in_order(old)
        repeated = {reads: times for reads, times in old.reads.items() if times > 1}
        if outcome is PROVED or not repeated:
            return outcome
        if prod(map(factorial, repeated.values())) > MOST_ORDERS:
            raise TooComplexError(f"its volatile loads may come in more than {MOST_ORDERS} orders")
        for orders in [*product(*[permutations(range(times)) for times in repeated.values()])][1:]:
            chosen = dict(zip(repeated, orders, strict=True))
            found = self._in_order(SymbolicMachine(context, self.before, self.mode, orders=chosen))
            if found is PROVED:
                return found
            outcome = found if found.verdict == "unverified" else outcome
        return outcome

    def _in_order(self, old: SymbolicMachine) -> Verdict:
        """Masks of the output's unknown bits make the easier proof, but only real garbage can refute."""
        t, path = self.terms, old.context.path
        outcome = self._attempt(old, garbage=False)
        if outcome is not PROVED and (outcome := self._attempt(old, garbage=True)) is not PROVED:
            return outcome
        # Nothing was asked of states in which the input is undetermined, so they had better all trap.
        wild = t.and_(self._all_of(path), old.undetermined, t.not_(old.trapped))
        if self.prover.solve(wild, (), (), self.prover.budget) is not Answer.IMPOSSIBLE:
            return unverified("where the input stores may depend on bits that RTL leaves unknown")
        return PROVED

    def _attempt(self, old: SymbolicMachine, garbage: bool) -> Verdict:
        found = self._faults(old, garbage)
        for fault in found:
            if (model := self.prover.sample(fault.condition)) is not None:
                return refuted(describe(fault, model))
        if found:
            settled = replace(old.context, settle=self.prover.settle)
            found = self._faults(SymbolicMachine(settled, self.before, self.mode, orders=old.orders), garbage)
        for budget in (self.prover.quick, self.prover.budget):
            for fault in found:
                answer = self.prover.solve(fault.condition, fault.old, fault.new, budget)
                if not isinstance(answer, Answer):
                    return refuted(describe(fault, answer))
                if answer is Answer.UNKNOWN and budget == self.prover.budget:
                    return self._out_of_budget()
        return PROVED

    def _out_of_budget(self) -> Verdict:
        limit = f"time-out of {TIME_OUT_SECONDS} s" if self.prover.checker.timed_out else "resource limit"
        return unverified(f"Z3 reached its {limit}")

    def _faults(self, old: SymbolicMachine, garbage: bool) -> list[FaultCondition]:
        t = self.terms
        new = SymbolicMachine(old.context, self.after, self.mode, garbage, old.trace)
        assumed = t.and_(self._all_of(old.context.path), t.not_(old.undetermined))
        live = self.before.live_out if isinstance(self.before, Region) else ()
        found = faults(old, new, live, self.odd_traps)
        found = (fault._replace(condition=t.and_(assumed, fault.condition)) for fault in found)
        return [fault for fault in found if fault.condition is not t.false]
