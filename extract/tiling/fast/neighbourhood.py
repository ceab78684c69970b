"""The choices that differ from one in a tile or a few, and what each promises to save before it is priced."""

from collections import defaultdict
from itertools import islice

from extract.tiling.covers.choices import Choice, below, roots_of
from extract.tiling.covers.placement import Cover
from extract.tiling.fast.starts import Start
from extract.tiling.patterns.operands import Need
from extract.tiling.tiles import Tile, Tiles

_WORK = 40_000  # Needs visited and instructions placed, in one search. Real blocks take far less.
_TRIES = 3  # For each need in a pass, so many other tiles are priced in full.


class Neighbourhood:
    """A choice that changes in place, with how often its cover uses each need."""

    def __init__(self, tiles: Tiles, start: Start) -> None:
        self.tiles, (self.choice, self.digests, self.excludes) = tiles, start
        self.copy = tiles.target.goal.score(tiles.target.copy_cost("SI"))
        self.roots = roots_of(tiles)
        self.references: dict[Need, int] = {}
        self.work = 0

    def below(self, needs: tuple[Need, ...]) -> list[Need]:
        found = below(needs, self.choice)
        self.work += len(found)
        return found

    def score_of_tiles(self) -> int:
        return sum([self.choice[need].score for need in self.below(self.roots)])

    def count_references(self) -> list[Need]:
        used = self.below(self.roots)
        references = self.references = dict.fromkeys(used, 0)
        for need in self.roots:
            references[need] += 1
        for need in used:
            for inner in self.choice[need].needs:
                references[inner] += 1
        for need in used:  # What the cover has in one bank is only a copy away from the other.
            if (copy := self.tiles.copies.get(need)) and copy.need not in references:
                present = self.choice.get(copy.need)
                if present and present.score > copy.score:
                    self.choice[copy.need] = copy
        return used

    def freed(self, *needs: Need) -> set[Need]:
        """The needs, and what nothing else uses."""
        freed, work = {*needs}, [inner for need in needs for inner in self.choice[need].needs]
        left: dict[Need, int] = {}
        for inner in work:
            left[inner] = left.get(inner, self.references[inner]) - 1
            if not left[inner] and inner not in needs:
                freed.add(inner)
                work += self.choice[inner].needs
        return freed

    def shared_parts(self, freed: set[Need]) -> int:
        """The score of the addresses that these share with the rest, for which each instruction pays."""
        parts = [n for need in freed for n in self.choice[need].needs if not n.is_register]
        parts = [need for need in parts if need not in freed]
        for part in parts:
            parts += [need for need in self.choice[part].needs if not need.is_register]
        return sum([self.choice[part].score for part in parts])

    def _swayed_by(self, part: Need) -> list[Need]:
        """The values whose copies another tile for a part may save. For an address, only its registers."""
        if part.form not in ("p", "x"):
            return self.below((part,))
        found = [part]
        for need in found:
            if not need.is_register or self.choice[need].view:
                found += self.choice[need].needs
        return found

    def alternatives(self, need: Need, best: Cover, slack: int = 0) -> list[tuple[Tile, int]]:
        """The few other tiles that promise to save most, and how much, if they may cost `slack` more."""
        present = self.choice[need]
        if len(self.tiles.of[need]) == 1 or self.work > _WORK:
            return []
        freed = self.freed(need)
        budget = (
            slack + sum([self.choice[each].score for each in freed]) + self.copy * len(freed & best.blamed)
        )
        if best.blamed and not need.is_register and not best.blamed.isdisjoint(self._swayed_by(need)):
            budget += self.copy
        hopeful = []
        for tile in self.tiles.of[need]:
            if (
                tile is not present
                and tile.score < budget
                and (added := self.added(tile, freed, budget)) < budget
            ):
                digests = [self.digests.get(inner, 0) for inner in tile.needs]
                hopeful.append(((added, tile.variant.digest if tile.variant else 0, digests), tile))
        if not hopeful:
            return []
        hopeful.sort(key=lambda pair: pair[0])
        acyclic = ((tile, budget - rank[0]) for rank, tile in hopeful if need not in self.below(tile.needs))
        return list(islice(acyclic, _TRIES))

    def other_patterns(self, pair: Need, halves: tuple[Need, Need]) -> list[Tile]:
        """The best tile of each pattern but the pair's own, if it may beat the tiles of the two results."""
        freed, own = self.freed(*halves), self.choice[pair].variant
        budget = sum([self.choice[each].score for each in freed])
        prices = {tile: self.added(tile, freed, budget) for tile in self.tiles.of[pair]}
        found: dict[str, Tile] = {}
        for tile in sorted(prices, key=prices.__getitem__):
            if prices[tile] < budget and tile.variant and own and tile.variant.pattern is not own.pattern:
                found.setdefault(tile.variant.pattern.name, tile)
        return [*found.values()][:_TRIES]

    def paid(self, need: Need) -> int:
        """How often the cover pays for the need's tile. Each instruction has its own addresses."""
        return 1 if need.is_register else self.references[need]

    def sharers(self) -> list[Choice]:
        """For each value that the cover lacks in a register: the tiles that would be cheaper with it."""
        found: dict[tuple[object, ...], Choice] = defaultdict(dict)
        for need in self.references:
            present = self.choice[need]
            for tile in self.tiles.of[need] if not present.view else ():
                if tile.score >= present.score or tile.view:
                    continue
                lacking = [x for x in tile.needs if x not in self.references]
                if len(lacking) != 1 or not lacking[0].is_register or lacking[0] not in self.choice:
                    continue
                number = self.tiles.graph.constant(lacking[0].eclass)
                if need.form != "p" and tile.nodes != present.nodes:
                    continue
                same = found[(lacking[0],) if number is None else (number, lacking[0].form)]
                if tile.score < same.get(need, present).score:
                    same[need] = tile
        return [changes for changes in found.values() if sum(map(self.paid, changes)) > 1]

    def added(self, tile: Tile, freed: set[Need], budget: int) -> int:
        """The score of the tile and of what only it needs in the cover. At most `budget`."""
        total, work, seen = 0, [tile], set()
        while work:
            tile = work.pop()
            self.work += 1
            total += tile.score
            if total >= budget or (self.excludes and self.excludes(tile)):
                return budget
            for need in tile.needs:
                if need not in self.choice:
                    return budget
                if need not in seen and (
                    need in freed or need not in self.references or not need.is_register
                ):
                    seen.add(need)
                    work.append(self.choice[need])
        return total
