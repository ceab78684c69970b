"""The verdict on two versions of one function: runs on numbers, then a proof, then a search for a fault."""

from collections.abc import Sequence, Set
from dataclasses import replace
from functools import cache, lru_cache, partial
from itertools import islice

from rewrites.proof.code.accesses import parity
from rewrites.proof.code.execution.questions import Questions
from rewrites.proof.code.execution.version import Version
from rewrites.proof.code.execution.world import ALL, NOTHING, STACK_TOP, Environment, ExposedError, World
from rewrites.proof.code.faults import TooComplexError
from rewrites.proof.code.functions.attempts import BlockProver, Failure, is_open, obstacle
from rewrites.proof.code.functions.blockwise import Blockwise
from rewrites.proof.code.functions.claims import BlockQuestions
from rewrites.proof.code.functions.comparison import Check
from rewrites.proof.code.functions.correspondence import Correspondence, paired_entries
from rewrites.proof.code.functions.local import GivenClaims, LocalProof
from rewrites.proof.code.functions.lockstep import Lockstep, start
from rewrites.proof.code.functions.meetings import sees_everything
from rewrites.proof.code.functions.runs import Difference, Runner
from rewrites.proof.code.functions.sameness import is_same_code
from rewrites.proof.code.summary import constants_in, end_of_slots
from rewrites.proof.smt.bitvectors.prover import PATIENT, Model, Prover
from rewrites.proof.smt.bitvectors.terms import BitTerm, TermPool
from rewrites.proof.smt.checking import Answer
from rewrites.proof.verdict import PROVED, Verdict, refuted, unverified
from rtl.flow.callees import returns_twice
from rtl.flow.function import Function, Slot
from rtl.registers import FRAME_POINTER

MOST_STEPS = 400_000
"""Statements run on terms, and stores that a load may alias, in one attempt at a proof."""
MOST_QUESTIONS = 200
"""Queries to follow the two versions, in one attempt. Each instruction allows one more."""
_FIRST_RUNS, _LATER_RUNS = range(3), range(3, 40)
_STEPS_OF_A_RUN, _STEPS_OF_ALL_RUNS, _STEPS_TO_CONFIRM = 1500, 20_000, 50_000
_LONG_RUNS, _STEPS_OF_A_LONG_RUN = (1, 2), 15_000
_TURNS, _MOST_MODELS, _MOST_HARD = 2, 8, 3
_LINK = Slot(-4, 4)


class FunctionProof:
    """The proof of one function, from each of its entries."""

    def __init__(self, env: Environment, versions: tuple[Version, Version]) -> None:
        self.env, self.versions = env, versions
        self._from = cache(partial(_Attempts, env, versions))

    def verdict(self) -> Verdict:
        """Whether the new version does what the old does, by all means."""
        outcome = PROVED
        for entries in paired_entries(*self.versions):
            if isinstance(entries, str):
                found = unverified(f"only one version can be entered at {entries}")
            else:
                try:
                    found = self._from(entries).verdict()
                except RecursionError:
                    found = unverified("a value is nested too deeply")
            if found.verdict == "refuted" and entries == (0, 0):
                return found
            if outcome is PROVED and found is not PROVED:
                # Nothing says in which states control comes to another entry.
                inner = f"from an entry within it, {found.reason}"
                outcome = unverified(inner) if found.verdict == "refuted" else found
        return outcome

    def failure(
        self, versions: tuple[Version, Version] | None = None, is_hasty: bool = False
    ) -> Failure | None:
        """None if there is a proof block by block: of the two versions, or of two that stand between them.

        A hasty attempt gives up soon, since smaller steps are left to try.
        """
        versions = versions or self.versions
        if is_same_code(*versions):
            return None
        for entries in paired_entries(*versions):
            if isinstance(entries, str):
                return Failure(f"only one version can be entered at {entries}")
            if found := self._from(entries).by_blocks(versions, entries, is_hasty):
                return found
        return None

    def may_be_local(self, old: Version, new: Version) -> bool:
        """Both must come from the passes, share their entries, and be taken to restore the same registers.

        From an inner entry no part of the stack is private, so one proof serves all only if none ever is.
        """
        entries = [*paired_entries(old, new)]
        if any(isinstance(x, str) for x in entries) or (entries[1:] and not self._from((0, 0)).is_exposed):
            return False
        return old.is_interim and new.is_interim and old.function.unsaved == new.function.unsaved

    def local_failures(self, old: Version, new: Version, closed: Set[int], goes_on: bool) -> list[Failure]:
        """As `failure`, but only what differs is run, if that can be. `closed` is as for a `LocalProof`."""
        if not self.may_be_local(old, new):
            return [*filter(None, [self.failure((old, new))])]
        return [] if is_same_code(old, new) else self._from((0, 0)).locally(old, new, closed, goes_on)

    @property
    def steps(self) -> int:
        """The work of the proofs block by block so far."""
        return self._from((0, 0)).prover.steps

    def refutation(self) -> Verdict | None:
        """By runs on seeded states."""
        attempts = self._from((0, 0))
        found = attempts.runs(_FIRST_RUNS) or attempts.runs(_LATER_RUNS)
        return found and attempts.refutation(found)


def _is_watched(function: Function) -> bool:
    """Whether other code may look at all of its frame."""
    return any(map(sees_everything, function.insns())) or bool(returns_twice(function))


def _spills(old: Function, new: Function) -> frozenset[int]:
    """A compiler's link is private too, if the new version does without one."""
    slots = [slot for slot in old.frame.slots if slot.is_spill and slot.offset < 0]
    if old.hinted and old.frame.saved.get(FRAME_POINTER) == _LINK.offset != new.frame.saved.get(
        FRAME_POINTER
    ):
        slots.append(_LINK)
    return frozenset(at for slot in slots for at in range(slot.offset, slot.offset + slot.size))


def _private(env: Environment, old: Version, new: Version) -> int:
    """See `World.private`. By GCC's convention, the arguments on the stack are the function's own too."""
    function = old.function
    keeps_convention = env.gcc_abi or function.hinted
    if not function.frame.escapes:
        # Beyond the arguments that the old code shows may lie the caller's frame.
        ends = [end_of_slots(each.function) for each in (old, new)]
        return ALL if keeps_convention and ends[1] <= ends[0] + -ends[0] % 4 else 0
    saves = [at + 4 for n, at in function.frame.saved.items() if (n, at) != (FRAME_POINTER, -4)]
    is_below_the_locals = saves and max(saves) < 0 and not function.frame.obstacle
    return max(saves) if keeps_convention and is_below_the_locals else NOTHING


class _Attempts:
    """The methods of proof and of refutation, from one pair of entries."""

    def __init__(self, env: Environment, versions: tuple[Version, Version], entries: tuple[int, int]) -> None:
        old = versions[0].function
        self.is_exposed = is_exposed = bool(entries[0]) or _is_watched(old)
        spills = frozenset[int]() if is_exposed else _spills(old, versions[1].function)
        env = replace(env, is_compiled=env.gcc_abi or old.hinted, spills=spills)
        self.env, self.versions, self.entries = env, versions, entries
        self.runner = Runner(env, versions, entries, NOTHING if is_exposed else _private(env, *versions))
        self.constants = constants_in(insn for version in versions for insn in version.function.insns())
        self.has_loops = all(version.loops for version in versions)
        self.most_questions = MOST_QUESTIONS + sum(x.function.length for x in versions)
        self.obstacle = ""
        self.was_hard = self._is_sealed = False
        self.prover = BlockProver(env, Prover(TermPool(), self.constants, PATIENT))
        self._claims = lru_cache(1)(partial(GivenClaims, self.prover))

    def verdict(self) -> Verdict:
        """Tries the cheap methods first."""
        if found := self.runs(_FIRST_RUNS):
            return self.refutation(found)
        if not self.by_blocks(self.versions, self.entries) or self._proves():
            return PROVED
        if found := self.runs(_LATER_RUNS):
            return self.refutation(found)
        if self.has_loops and self._proves(counts=True):
            return PROVED
        if self.was_hard and self._proves(settles=True):
            return PROVED
        if found := self._search():
            return self.refutation(found)
        for seed in _LONG_RUNS if any(version.loops for version in self.versions) else ():
            if found := self.runner.seeded(seed, self.constants, _STEPS_OF_A_LONG_RUN):
                return self.refutation(found)
        return unverified(self.obstacle)

    def refutation(self, found: Difference) -> Verdict:
        return refuted(self.runner.describe(found))

    def runs(self, seeds: Sequence[int]) -> Difference | None:
        first = self.runner.steps
        for seed in seeds:
            found = self.runner.seeded(seed, self.constants, _STEPS_OF_A_RUN)
            if found or self.runner.steps > first + _STEPS_OF_ALL_RUNS:
                return found
        return None

    def by_blocks(
        self, versions: tuple[Version, Version], entries: tuple[int, int], is_hasty: bool = False
    ) -> Failure | None:
        blocks = Correspondence(*versions)
        if not blocks.covers_loops:
            return Failure("the loops of the two have different labels")

        def run(questions: BlockQuestions) -> None:
            Blockwise(questions, blocks).run(
                start(questions.world, questions, versions, entries, blocks.joins)
            )

        try:
            return self.prover.failure(self.runner.private, run, is_hasty)
        except ExposedError:
            self.runner.private = NOTHING
            return self.by_blocks(versions, entries, is_hasty)

    def locally(self, old: Version, new: Version, closed: Set[int], goes_on: bool) -> list[Failure]:
        if self.runner.private not in (NOTHING, 0, ALL) and not self._is_sealed:
            # Only a run through all of it shows that no address of its private part is let out.
            if failure := self.by_blocks((old, old), (0, 0)):
                return [failure]
            self._is_sealed = True
        try:
            return LocalProof(self.prover, self._claims(self.runner.private, old), new, closed).failures(
                goes_on
            )
        except ExposedError:
            self.runner.private = NOTHING
            return self.locally(old, new, closed, goes_on)

    def _checks(
        self, turns: int = 0, counts: bool = False, settles: bool = False
    ) -> tuple[World, Questions, list[Check]]:
        terms = TermPool()
        world = World(self.env, terms, self.runner.private, MOST_STEPS // (4 if turns else 1))
        questions = Questions(Prover(terms, self.constants, PATIENT), settles, self.most_questions)
        lockstep = Lockstep(questions, turns, counts)
        try:
            lockstep.explore(start(world, questions, self.versions, self.entries))
        except ExposedError:
            self.runner.private = NOTHING
            return self._checks(turns, counts, settles)
        except TooComplexError:
            if not turns:  # A search can use those that it has.
                raise
        questions.most = None
        return world, questions, lockstep.checks

    def _proves(self, counts: bool = False, settles: bool = False) -> bool:
        try:
            _, questions, checks = self._checks(0, counts, settles)
        except TooComplexError as error:
            self.obstacle = str(error)
            return False
        prover = questions.prover
        likely = (check for check in checks if prover.sample(_whole(questions, check)) is not None)
        for check in [*islice(likely, 1)] or checks:
            if is_open(questions, check):
                answer = _solve(questions, check, prover.budget if settles else prover.quick)
                if answer is not Answer.IMPOSSIBLE:
                    self.was_hard |= answer is Answer.UNKNOWN
                    self.obstacle = obstacle(check, answer)
                    return False
        return True

    def _search(self) -> Difference | None:
        """Along the paths with few turns of each loop, where a model is a state at the entry."""
        world, questions, checks = self._checks(_TURNS)
        tried = hard = 0
        for check in (check for check in checks if check.is_certain):
            if not is_open(questions, check):
                continue
            answer = self._model(world, questions, check)
            if isinstance(answer, Answer):
                hard += answer is Answer.UNKNOWN
            elif found := self.runner.confirmed(answer, world, _STEPS_TO_CONFIRM):
                return found
            else:
                tried += 1
            if tried >= _MOST_MODELS or hard >= _MOST_HARD:
                break
        return None

    def _model(self, world: World, questions: Questions, check: Check) -> Model | Answer:
        """With sp and the symbols where a run has them, and no trap of the old code on the way."""
        t = world.terms
        facts = [t.equal(world.sp, t.const(STACK_TOP, 32)), *(t.not_(parity(t, at)) for at in check.even)]
        for name, symbol in world.symbols.items():
            low, address = name not in self.env.data.even, self.runner.address(name)
            facts.append(t.equal(t.part(symbol, low, 32 - low), t.const(address >> low, 32 - low)))
        condition = t.and_(_whole(questions, check), *facts)
        return questions.prover.solve(condition, (), (), questions.prover.budget // 4)


def _whole(questions: Questions, check: Check) -> BitTerm:
    return questions.terms.and_(check.fault.condition, *check.guard)


def _solve(questions: Questions, check: Check, budget: int) -> Model | Answer:
    condition, fault = _whole(questions, check), check.fault
    found = questions.prover.sample(condition)
    if found is not None:
        return found
    return questions.prover.solve(condition, [*fault.old, *check.guard], [*fault.new, *check.guard], budget)
