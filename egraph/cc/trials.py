"""Judges changes by the assembly that a fork of GCC makes of the function with them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from egraph.cc.edits import Change, words_of
from egraph.cc.function import GccFunction
from egraph.cc.link import Link
from extract.cost import Cost, Goal, summed
from extract.listing import is_listed, price_lines
from extract.target import Target
from extract.template import jumped_over

_MOST_TRIALS = 6  # Before reload, each takes half as long as compiling the function.
_BYTE = 0.02  # In cycles for each call. It only breaks ties.
_NO_CACHE, _BYTES_FOR_A_CYCLE = ("68000", "68010", "cpu32"), 3


class Printed(NamedTuple):
    name: int
    """The insn's uid, or its tag."""
    frequency: float
    text: str
    cost: Cost

    def lines(self) -> list[str]:
        code = (" ".join(line.partition("|")[0].split()) for line in self.text.split("\n"))
        return [line for line in code if line and line[0] not in ".#" and not line.endswith(":")]


Listing = Sequence[Printed]


def _usual(lines: Sequence[str], costs: Sequence[Cost]) -> Cost:
    """The rare case of an inline division has bytes but no cycles."""
    rare = jumped_over(line.strip() for line in lines)
    return summed(Cost(0, cost.bytes) if is_rare else cost for cost, is_rare in zip(costs, rare, strict=True))


class Trials:
    def __init__(self, function: GccFunction, link: Link, target: Target) -> None:
        self.link, self.target = link, target
        insns = (insn for block in function.blocks.values() for insn in block.insns)
        self._callees = {insn.uid: insn.callee for insn in insns}

    def listing(self, changes: Sequence[Change]) -> Listing | None:
        """None if GCC cannot compile the function with these changes."""
        insns = self.link.ask("try", words_of(changes))
        if insns is None:
            return None
        # A call that GCC has copied has a new uid, and mostly the text of its original.
        copied = {text: self._callees[name] for name, _, text in insns if self._callees.get(name)}
        texts = [
            self._naming(self._callees.get(name, copied.get(text, "")), text).split("\n")
            for name, _, text in insns
        ]
        flat = [line for text in texts for line in text]
        costs = map(self._if_listed, flat, price_lines(flat, self.target))
        return [
            Printed(name, frequency, text, _usual(lines, [next(costs) for _ in lines]))
            for (name, frequency, text), lines in zip(insns, texts, strict=True)
        ]

    def _if_listed(self, line: str, cost: Cost) -> Cost:
        """An instruction that our tables lack counts as the cheapest, so that replacing it is no gain."""
        return cost if is_listed(line, self.target) else self.target.copy_cost("SI")

    def _pays_for_bytes(self, saved: Cost) -> bool:
        """The tables assume that all code is in the cache, from which longer code drives other code out."""
        is_cached = self.target.goal is Goal.SPEED and self.target.cpu.name not in _NO_CACHE
        return not is_cached or -saved.bytes <= _BYTES_FOR_A_CYCLE * max(saved.cycles, 0)

    @cached_property
    def _unchanged(self) -> Listing | None:
        return self.listing([])

    def printed(self) -> dict[int, Cost]:
        """For each uid, the cost of GCC's own assembly."""
        listed = _Attribution(self._unchanged or ())
        return {uid: listed.cost([uid]) for uid in listed.insns}

    def _naming(self, callee: str, text: str) -> str:
        """A helper's time counts also when it is called through a register or a stub."""
        is_helper = callee.startswith("__") and callee.isidentifier() and callee not in text
        return f"jsr {callee}" if is_helper and self.target.goal is Goal.SPEED else text

    def weight(self, cost: Cost, frequency: float) -> float:
        if self.target.goal is Goal.SIZE:
            return cost.bytes + cost.cycles / 1e6
        return cost.cycles * frequency + cost.bytes * _BYTE

    def total(self, changes: Sequence[Change]) -> float:
        listing = self.listing(changes)
        return float("inf") if listing is None else sum(self.weight(x.cost, x.frequency) for x in listing)

    def before_reload(self, changes: Sequence[Change]) -> list[Change]:
        """Those that gain after register allocation, which moves code too much to judge them one by one.

        A group is kept if it brings half of what it promises. Otherwise its halves are tried, the best first,
        and if they do no better, a quarter is enough.
        """
        if not (changes := [change for change in changes if self._pays_for_bytes(change.saved)]):
            return []
        kept: list[Change] = []
        best = self.total(kept)
        fallback = best, kept
        groups = [sorted(changes, key=lambda change: -self.weight(change.saved, change.frequency))]
        for group, _ in zip(groups, range(_MOST_TRIALS), strict=False):
            promised = sum(self.weight(change.saved, change.frequency) for change in group)
            if best - (total := self.total([*kept, *group])) >= promised / 2:
                kept, best = [*kept, *group], total
                continue
            if total < fallback[0] and best - total >= promised / 4:
                fallback = total, [*kept, *group]
            if len(group) > 1:
                groups += [group[: len(group) // 2], group[len(group) // 2 :]]
        kept = kept if best <= fallback[0] else fallback[1]
        return [change for change in changes if any(change is each for each in kept)]

    def after_reload(self, changes: Sequence[Change]) -> Iterator[tuple[Change, list[str], list[str]]]:
        """Those that gain, with what they save, and the assembly without and with each."""
        before = self._unchanged if changes else None
        changes, after = self._compilable(changes) if before else ([], None)
        if not (before and after):
            return
        old, new, score = _Attribution(before), _Attribution(after, before), self.target.goal.score
        as_asm = {
            insn.tag
            for change in changes
            for insn in change.new
            if insn.instruction.asm
            and not insn.as_asm
            and score(new.cost([insn.tag])) > score(insn.instruction.cost)
        }
        outcomes = [(changes, new)]
        if others := [_with_asm(change, as_asm) for change in changes] if as_asm else []:
            outcomes += [(others, _Attribution(listing, before))] if (listing := self.listing(others)) else []
        for at, change in enumerate(changes):
            uids = [insn.uid for insn in change.old]
            following = old.following(uids[-1])  # Its test of the flags may have become needed, or needless.
            found = []
            for variants, listed in outcomes:
                tags = [insn.tag for insn in variants[at].new]
                saved = old.cost(uids).minus(listed.cost(tags))
                if following in listed.insns:
                    saved = saved.plus(old.cost([following])).minus(listed.cost([following]))
                found.append((replace(variants[at], saved=saved), old.lines(uids), listed.lines(tags)))
            best = max(found, key=lambda each: self.weight(each[0].saved, 1))
            if self.weight(best[0].saved, 1) > 0 and self._pays_for_bytes(best[0].saved):
                yield best

    def _compilable(self, changes: Sequence[Change]) -> tuple[Sequence[Change], Listing | None]:
        if (listing := self.listing(changes)) is not None:
            return changes, listing
        changes = self._sound(changes)
        return changes, self.listing(changes)

    def _sound(self, failed: Sequence[Change]) -> list[Change]:
        halves = [failed[: len(failed) // 2], failed[len(failed) // 2 :]] if len(failed) > 1 else []
        return [change for half in halves for change in (half if self.listing(half) else self._sound(half))]


def _with_asm(change: Change, tags: set[int]) -> Change:
    return replace(change, new=tuple(replace(x, as_asm=True) if x.tag in tags else x for x in change.new))


class _Attribution:
    """A listing by insn. What GCC made by splitting a new insn is charged to both of its neighbours."""

    def __init__(self, listing: Listing, before: Listing | None = None) -> None:
        self.insns: dict[int, list[Printed]] = defaultdict(list)
        self._next = {a.name: b.name for a, b in pairwise(listing)}
        uids = {x.name for x in before or listing}
        strays: list[Printed] = []
        last = 0
        for printed in listing:
            if printed.name < 0 or printed.name in uids:
                self.insns[printed.name] += [*strays, printed]
                strays, last = [], printed.name
            else:
                strays.append(printed)
                self.insns[last].append(printed)

    def following(self, name: int) -> int:
        return self._next.get(name, 0)

    def cost(self, names: Sequence[int]) -> Cost:
        return summed(x.cost for name in names for x in self.insns.get(name, ()))

    def lines(self, names: Sequence[int]) -> list[str]:
        return [line for name in names for x in self.insns.get(name, ()) for line in x.lines()]
