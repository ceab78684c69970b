"""What the target's patterns can do with operands of a given look. Worked out once, for all e-graphs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from extract.target.cost import Cost
from extract.target.patterns import OPERAND, Pattern
from extract.target.target import OperandTraits, Target
from extract.target.variants import PatternVariant
from extract.tiling.looks import Look
from extract.tiling.matching import is_masked_operand, may_lack_top, operand_fits
from extract.tiling.operands import BANKS, NOT_IMMEDIATE
from rtl.expr import Rtx
from rtl.modes import VOID
from rtl.operators import COMMUTATIVE

_CACHED = 1 << 16


@dataclass(frozen=True, eq=False, slots=True)
class Site:
    """What is wanted of a pattern. Made by `site_of`, so that it is compared by identity."""

    kind: str
    result: OperandTraits
    reach: int
    strict: bool
    """GCC's constraints after reload must hold too."""

    @property
    def scales(self) -> bool:
        return self.kind in ("address", "index")


site_of = lru_cache(_CACHED)(Site)


class Recipe(NamedTuple):
    variant: PatternVariant
    cost: Cost
    score: int
    slots: tuple[tuple[str, str], ...]
    """From operand 1 on: its letter, and the row of address times for it."""


class Lead(NamedTuple):
    """A pattern that is worth trying at an e-node. If it covers that alone, it is known to match."""

    pattern: Pattern
    positions: tuple[int, ...] | None = None
    """Then, for each of its operands, which of the e-node's that is."""
    recipes: Sequence[Recipe] = ()


class _Reading(NamedTuple):
    """A pattern with its top operands in one order."""

    pattern: Pattern
    parts: Sequence[Rtx]
    """For each operand of an e-node, what it must match."""
    positions: tuple[int, ...] | None
    """As in a `Lead`."""


def _readings_of(pattern: Pattern) -> Iterator[_Reading]:
    children = list(pattern.source.children())
    is_flat = children and len({x.number for x in children if x.code == OPERAND}) == len(children)
    for parts in (children, children[::-1]) if pattern.source.code in COMMUTATIVE else (children,):
        positions = tuple(sorted(range(len(parts)), key=lambda n: parts[n].number)) if is_flat else None
        yield _Reading(pattern, parts, positions)


class Recipes:
    def __init__(self, target: Target) -> None:
        self.target = target
        self.of = lru_cache(_CACHED)(self._of)
        self.at_node = lru_cache(_CACHED)(self._at_node)
        self.at_class = lru_cache(_CACHED)(self._at_class)
        self._readings = lru_cache(_CACHED)(self._find_readings)
        self._admitted = lru_cache(_CACHED)(self._find_admitted)

    def _at_class(self, site: Site, step: str, look: Look) -> list[Lead]:
        """The patterns whose source is a bare operand, or one in the auto-increment `step`."""
        mode = look.mode if site.kind == "insn" else VOID
        return [
            Lead(pattern, (0,), recipes)
            for pattern in self.target.patterns(site.kind, step or OPERAND, mode, site.result.letters)
            if operand_fits(pattern.source[0] if step else pattern.source, look.mode)
            and (recipes := self.of(site, pattern, (look,)))
        ]

    def _at_node(self, site: Site, op: str, mode: str, looks: tuple[Look, ...]) -> list[Lead]:
        if site.scales and op == "ashift":
            scaled = self.target.patterns(site.kind, "mult", VOID, site.result.letters)
            return [Lead(pattern) for pattern in scaled if looks[1].signature.value is not None]
        admitted = -1
        for position, look in enumerate(looks):
            admitted &= self._admitted(site, op, mode, position, look)
        leads: list[Lead] = []
        for number, (pattern, _, positions) in enumerate(self._readings(site, op, mode)):
            if not admitted >> number & 1:
                continue
            if positions is None:
                leads += [] if leads and leads[-1].pattern is pattern else [Lead(pattern)]
            elif recipes := self.of(site, pattern, tuple([looks[position] for position in positions])):
                leads.append(Lead(pattern, positions, recipes))
        if op == "zero_extend" and site.kind == "insn":
            merges = self.target.patterns(site.kind, "ior", mode, site.result.letters)
            leads += [Lead(pattern) for pattern in merges if may_lack_top(pattern.source, op)]
        return leads

    def _find_readings(self, site: Site, op: str, mode: str) -> list[_Reading]:
        kind, results = site.kind, site.result.letters
        patterns = self.target.patterns(kind, op, mode if kind == "insn" else VOID, results)
        return [each for x in patterns if x.source.mode in (VOID, mode) for each in _readings_of(x)]

    def _find_admitted(self, site: Site, op: str, mode: str, position: int, look: Look) -> int:
        """A bit for each reading that may match an e-node with such an operand."""
        readings = enumerate(self._readings(site, op, mode))
        return sum(1 << n for n, x in readings if self._may_match(site, x.pattern, x.parts[position], look))

    def _may_match(self, site: Site, pattern: Pattern, template: Rtx, look: Look) -> bool:
        if template.code == "const_int":
            return look.signature.value == template.number
        if template.code != OPERAND:
            is_scale = site.scales and template.code == "mult" and "ashift" in look.codes
            return template.code in look.codes or is_scale or is_masked_operand(template)
        if not operand_fits(template, look.mode):
            return False
        if look.signature.value is not None:
            return True
        letters = (variant.letters[template.number] for variant in self.target.variants(pattern))
        return any(x == "0" or x in look.signature.letters for x in letters)

    def _of(self, site: Site, pattern: Pattern, looks: tuple[Look, ...]) -> list[Recipe]:
        """The variants that fit these operands, without those that another makes needless."""
        signatures = (site.result, *[look.signature for look in looks])
        values = [signature.value for signature in signatures]
        fitting = [
            Recipe(variant, cost, self.target.goal.score(cost), _slots(variant, site))
            for variant, cost in self.target.fitting(pattern, signatures, site.reach)
            if not site.strict or variant.meets_gccs_constraints(values)
        ]
        return [
            recipe
            for recipe in fitting
            if not self._is_idle_lea(site, recipe, looks)
            and not any(other is not recipe and _replaces(other, recipe, looks) for other in fitting)
        ]

    def _is_idle_lea(self, site: Site, recipe: Recipe, looks: tuple[Look, ...]) -> bool:
        """Whether it loads an address that can only be the register that it is to load."""
        if site.result.letters != "a" or recipe.variant.pattern.source.code != OPERAND:
            return False
        signature, codes = looks[0].signature, looks[0].codes - {"mem"}
        computed = any(self.target.patterns("address", code, VOID, "") for code in codes)
        return recipe.slots[0][0] == "p" and not (
            computed or "s" in signature.letters or "const_int" in codes
        )


def _slots(variant: PatternVariant, site: Site) -> tuple[tuple[str, str], ...]:
    """An operand that is tied to a result in a register is in that bank."""
    tied = site.result.letters[0] if site.result.letters[:1] in BANKS else "0"
    letters = enumerate(variant.letters[1:], 1)
    return tuple((tied if x == "0" else x, variant.uses.get(number, "")) for number, x in letters)


def _replaces(one: Recipe, other: Recipe, looks: tuple[Look, ...]) -> bool:
    """Whether `one` costs no more, and asks less of some operand and more of none."""
    a, b = one.variant, other.variant
    if one.score > other.score or (a.letters[0], a.tied, a.early) != (b.letters[0], b.tied, b.early):
        return False
    gains = one.score < other.score
    for mine, theirs, look in zip(one.slots, other.slots, looks, strict=True):
        immediate = mine[0] not in NOT_IMMEDIATE and mine[0] != "0"
        nearer = (mine[0], theirs[0]) == ("d", "a") and not look.in_address_register
        if nearer or (immediate and theirs[0] in BANKS):
            gains = True
        elif mine != theirs and not (immediate and theirs[0] not in NOT_IMMEDIATE and theirs[0] != "0"):
            return False
    return gains


@lru_cache(maxsize=16)
def recipes_for(target: Target) -> Recipes:
    return Recipes(target)
