"""Tiles: every way in which the target's patterns can give what a segment needs."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from extract.cost import Cost
from extract.matching import Match, Scale, matches, node_matches
from extract.patterns import OPERAND, Pattern
from extract.target import Target, Variant, operand_names
from extract.timing import formula
from rtl import modes, registers
from rtl.expr import Rtx, const_int
from rtl.graph import FrozenGraph, Node
from rtl.segment import Access, Kept, Segment

BANKS = ("d", "a")
EFFECT = "effect"
FOREVER = 1 << 30


class Need(NamedTuple):
    """An e-class in some form, which is named by a constraint letter; or an effect, by its number.

    `d` and `a` are registers, computed once. The others are part of the instruction that uses them.
    """

    eclass: int
    form: str
    use: str = ""
    """For an address: the row of address times, the bytes accessed, and its auto-increment."""
    reach: int = 1
    step: str = ""


class Operand(NamedTuple):
    need: Need | None = None
    rtx: Rtx | None = None
    """An immediate; or, with a `need` for its address, the mem that the input has."""
    value: int | None = None
    earliest: int = 0
    latest: int = FOREVER
    effect: int | None = None


@dataclass(eq=False, slots=True)
class Tile:
    """Without a variant, it costs nothing: a register on entry or after a step, or a `hold`."""

    need: Need
    variant: Variant | None
    operands: tuple[Operand, ...]
    nodes: tuple[Node, ...]
    cost: Cost
    score: int
    needs: tuple[Need, ...]
    earliest: int
    latest: int
    """It may run when at least `earliest` and at most `latest` effects have."""
    performs: tuple[int, ...]
    tied: Need | None
    view: bool
    """It is its operand's register, seen in another mode."""


class Tiles:
    """The tiles of everything that a segment's roots may need."""

    def __init__(self, segment: Segment, graph: FrozenGraph, target: Target) -> None:
        self.segment, self.graph, self.target = segment, graph, target
        merged, nodes = graph.merged, segment.nodes
        self.leaves = {nodes[value].data: x for value, x in segment.leaves.items()}
        self.loads = {
            nodes[value]._replace(args=(merged[nodes[value].args[0]],)): load
            for value, load in segment.loads.items()
        }
        self.results: dict[int, int] = {}
        """For each leaf that an effect defines, the number of the effect."""
        for number, effect in enumerate(segment.effects):
            if isinstance(effect, Access) and effect.stepped is not None:
                self.results[nodes[effect.stepped].data] = number
            if effect.value is not None and not (isinstance(effect, Access) and effect.store):
                self.results[nodes[effect.value].data] = number
        references = Counter(merged[a] for a in (*segment.roots(), *(a for n in nodes for a in n.args)))
        self._shared = {eclass for eclass, count in references.items() if count > 1}
        self._options: dict[tuple[object, ...], list[Operand]] = {}
        self._addresses: dict[tuple[int, int, str], list[Tile]] = {}
        self.outputs = [
            Need(merged[value], segment.bank(register) if register else "any")
            for register, value in segment.outputs
        ]
        self.effects = [self._effect_need(n, effect) for n, effect in enumerate(segment.effects)]
        used = {a for node in nodes for a in node.args}.union(segment.roots())
        self.dead = [Need(merged[v], "d") for v, n in enumerate(nodes) if n.op == "hold" and v not in used]
        self.of: dict[Need, list[Tile]] = {}
        work = [*self.outputs, *self.effects, *self.dead]
        while work:
            if (need := work.pop()) not in self.of:
                self.of[need] = list(self._make(need))
                work += [inner for tile in self.of[need] for inner in tile.needs if inner not in self.of]

    def _effect_need(self, number: int, effect: Access | Kept) -> Need:
        if isinstance(effect, Access) and not effect.store:
            return Need(self.graph.merged[effect.value], "d")
        return Need(number, EFFECT)

    def _make(self, need: Need) -> Iterator[Tile]:
        match need.form:
            case "d" | "a":
                yield from self._in_register(need)
            case "any":
                yield from (self._free(need, Need(need.eclass, bank)) for bank in BANKS)
            case "p":
                yield from self._address(need)
            case "x":
                yield from self._match(need, "index")
            case "c" | "C":
                yield from (t for t in self._match(need, "condition") if t.nodes or need.form == "c")
            case _:
                effect = self.segment.effects[need.eclass]
                yield from (
                    self._store(need, effect) if isinstance(effect, Access) else self._keep(need, effect)
                )

    def _tile(
        self, need: Need, variant: Variant | None, operands: Sequence[Operand], nodes: tuple[Node, ...] = ()
    ) -> Tile:
        cost = variant.cost(tuple([o.value for o in operands])) if variant else Cost()
        tied = variant.tied if variant else None
        effects = sorted({o.effect for o in operands if o.effect is not None})
        return Tile(
            need,
            variant,
            tuple(operands),
            nodes,
            cost,
            self.target.goal.score(cost),
            tuple([o.need for o in operands if o.need]),
            max([o.earliest for o in operands], default=0),
            min([o.latest for o in operands], default=FOREVER),
            tuple(effects),
            None if tied is None else operands[tied].need,
            tied is not None and variant is not None and not variant.lines,
        )

    def _free(self, need: Need, same: Need, nodes: tuple[Node, ...] = ()) -> Tile:
        tile = self._tile(need, None, [Operand(same)], nodes)
        tile.tied, tile.view = same, True
        return tile

    def _in_register(self, need: Need) -> Iterator[Tile]:
        tiles = list(self._match(need, "insn"))
        yield from tiles
        for node in self.graph.classes[need.eclass]:
            if node.op == "hold":
                yield self._free(need, Need(node.args[0], need.form), (node,))
            elif node.op == "leaf":
                yield from self._arrival(need, node)
            elif node.args and node.op != "mem" and need.form == "d" and node in self.graph.written:
                described = (t for t in tiles if not t.nodes or t.nodes[0] is node)
                if not any(t.nodes or self._is_comparison(t) for t in described):
                    operands = [Operand(), *(Operand(Need(arg, "d")) for arg in node.args)]
                    yield self._tile(need, self.target.kept("opaque"), operands, (node,))

    def _is_comparison(self, tile: Tile) -> bool:
        return any(n.form == "C" and any(self._make(n)) for n in tile.needs)

    def _arrival(self, need: Need, leaf: Node) -> Iterator[Tile]:
        """A leaf that is in a register without any instruction of ours."""
        tile = self._tile(need, None, (), (leaf,))
        if leaf.data in self.results:
            effect = self.segment.effects[self.results[leaf.data]]
            tile.earliest = self.results[leaf.data] + 1
            loaded = self.effects[self.results[leaf.data]] == Need(need.eclass, "d")
            bank = "d" if isinstance(effect, Kept) else "" if loaded else "a"
        else:
            x = self.leaves[leaf.data]
            bank = self.segment.bank(x) if x.code == "reg" else ""
        if bank == need.form:
            yield tile

    def _match(self, need: Need, kind: str, eclass: int | None = None) -> Iterator[Tile]:
        """Tiles of patterns of one kind. For a store, `eclass` is the value."""
        graph, eclass = self.graph, need.eclass if eclass is None else eclass
        mode = graph.mode(eclass) if kind == "insn" else modes.VOID
        scales = kind in ("address", "index")
        for pattern in self.target.patterns(kind, need.step or OPERAND, mode):
            template = pattern.source[0] if need.step else pattern.source
            for match in matches(graph, template, eclass):
                yield from self._apply(need, pattern, match)
        for node in () if need.step else graph.classes[eclass]:
            code = "mult" if scales and node.op == "ashift" else node.op
            for pattern in self.target.patterns(kind, code, mode):
                for match in node_matches(graph, pattern.source, node, scales):
                    yield from self._apply(need, pattern, match)

    def _apply(self, need: Need, pattern: Pattern, match: Match) -> Iterator[Tile]:
        if not self._is_allowed(need, pattern, match):
            return
        for variant in self.target.variants(pattern):
            result = self._result(need, variant)
            options = [result]
            for number in range(1, len(variant.letters) if result else 0):
                options.append(self._operand(need, variant, number, match.operands[number]))
                if not options[-1]:
                    break
            for operands in product(*options):
                if need in [o.need for o in operands] or not self._holds(pattern, operands):
                    continue
                tile = self._tile(need, variant, operands, match.nodes)
                if tile.earliest <= tile.latest:
                    yield tile

    def _is_allowed(self, need: Need, pattern: Pattern, match: Match) -> bool:
        """Into a dump goes only what GCC has a pattern for, or what the dump had."""
        block, in_gcc = self.segment.block, pattern.attributes.get("gcc", "yes")
        if (
            block is None
            or block.typed
            or in_gcc == "yes"
            or (in_gcc == "before reload" and not block.reloaded)
        ):
            return True
        nodes = match.nodes or self.graph.classes[match.operands[1]]  # type: ignore[index]
        return all(node in self.graph.written for node in nodes)

    def _holds(self, pattern: Pattern, operands: Sequence[Operand]) -> bool:
        if not pattern.condition:
            return True
        mems = [o.rtx for o in operands if o.rtx and o.rtx.code == "mem"]
        names = self.target.features | operand_names([o.value for o in operands])
        names |= {"memory": bool(mems), "is_volatile": any("v" in mem.flags for mem in mems)}
        return bool(formula(pattern.condition)(names))

    def _result(self, need: Need, variant: Variant) -> list[Operand]:
        letter = variant.letters[0]
        if need.form != EFFECT:
            return [Operand()] if letter in ("", need.form) or (letter, need.form) == ("z", "d") else []
        store = self.segment.effects[need.eclass]
        assert isinstance(store, Access)
        push = store.mem[0].code == "pre_dec" and store.mem[0][0].number == registers.STACK_POINTER
        if letter == "m" or (letter == "<" and push):
            return [self._ordered(need.eclass, variant.uses.get(0, ""))._replace(earliest=0)]
        return []

    def _ordered(self, number: int, use: str) -> Operand:
        access = self.segment.effects[number]
        assert isinstance(access, Access)
        step = "" if access.stepped is None else access.mem[0].code
        address = Need(self.graph.merged[access.address], "p", use, self._reach(access.mem.mode), step)
        return Operand(address, access.mem, None, number, number, number)

    def _reach(self, mode: str) -> int:
        """The CPU needs only the first byte in reach, so a bare expression may use all of a displacement."""
        return modes.size(mode) if self.segment.block else 1

    def _operand(self, need: Need, variant: Variant, number: int, eclass: int | Scale) -> list[Operand]:
        letter = variant.letters[number]
        if letter == "0" and need.form == EFFECT:
            return self._stored_to(need.eclass, eclass)
        key = (eclass, need.form if letter == "0" else letter, variant.uses.get(number, ""), need.reach)
        if key not in self._options:
            self._options[key] = list(self._as(*key))
        return self._options[key]

    def _stored_to(self, number: int, eclass: int | Scale) -> list[Operand]:
        """The old content of what a plain store overwrites, for an instruction that changes it in place."""
        store = self.segment.effects[number]
        assert isinstance(store, Access) and isinstance(eclass, int)
        address = self.graph.merged[store.address]
        for node in (
            self.graph.classes[eclass] if store.stepped is None and "v" not in store.mem.flags else ()
        ):
            load = self.loads.get(node)
            if load and node.args == (address,) and load.earliest <= number <= load.latest:
                return [Operand()]
        return []

    def _as(self, eclass: int | Scale, letter: str, use: str, reach: int) -> Iterator[Operand]:
        value = eclass.value if isinstance(eclass, Scale) else self.graph.constant(eclass)
        test = self.target.description.constraints.get(letter)
        if test or letter in "in":
            if value is not None and (not test or formula(test)({"ival": value, "reach": reach})):
                yield Operand(None, const_int(value), value)
        if test or isinstance(eclass, Scale):
            return
        if letter in "is" and (symbolic := self._symbolic(eclass)):
            yield Operand(None, symbolic)
        elif letter in "daxcC":
            yield Operand(Need(eclass, letter), None, value)
        elif letter == "p":
            yield Operand(Need(eclass, "p", use))
        elif letter == "m":
            yield from self._in_memory(eclass, use)

    def _in_memory(self, eclass: int, use: str) -> Iterator[Operand]:
        for node in self.graph.classes[eclass]:
            if load := self.loads.get(node):
                address = Need(node.args[0], "p", use, self._reach(node.mode))
                yield Operand(address, load.mem, None, load.earliest, load.latest)
            elif node.op == "leaf" and node.data in self.results:
                number = self.results[node.data]
                if self.effects[number] == Need(eclass, "d"):
                    yield self._ordered(number, use)

    def _symbol(self, eclass: int) -> Rtx | None:
        found = (self.leaves.get(node.data) for node in self.graph.classes[eclass] if node.op == "leaf")
        return next((x for x in found if x and x.code != "reg"), None)

    def _symbolic(self, eclass: int) -> Rtx | None:
        """The e-class as a constant that the linker can compute."""
        for node in self.graph.classes[eclass]:
            for a, b in (node.args, node.args[::-1]) if node.op == "plus" else ():
                if (offset := self.graph.constant(b)) is not None and (symbol := self._symbol(a)):
                    return Rtx("const", "SI", (Rtx("plus", "SI", (symbol, const_int(offset))),))
        return self._symbol(eclass)

    def _address(self, need: Need) -> Iterator[Tile]:
        key = (need.eclass, need.reach, need.step)
        if key not in self._addresses:
            self._addresses[key] = list(self._match(need, "address"))
        times = self.target.cpu.address_cycles.get(need.use)
        legal = [
            t for t in self._addresses[key] if t.variant and (not times or t.variant.pattern.name in times)
        ]
        # GCC never splits an address that is one mode over registers at hand, and its RTL could not say so.
        whole = need.eclass not in self._shared and any(t.nodes and self._is_at_hand(t) for t in legal)
        for found in legal:
            assert found.variant
            if whole and not found.nodes:
                continue
            tile = self._tile(need, found.variant, found.operands, found.nodes)
            tile.cost = tile.cost.plus(Cost(times[found.variant.pattern.name] if times else 0, 0))
            tile.score = self.target.goal.score(tile.cost)
            yield tile

    def _is_at_hand(self, address: Tile) -> bool:
        return all(
            any(node.op in ("leaf", "hold") for node in self.graph.classes[need.eclass])
            and not self._symbol(need.eclass)
            for need in address.needs
        )

    def _store(self, need: Need, store: Access) -> Iterator[Tile]:
        return self._match(need, "insn", self.graph.merged[store.value])

    def _keep(self, need: Need, kept: Kept) -> Iterator[Tile]:
        variant = self.target.kept(kept.role)
        any_use = next(iter(self.target.cpu.address_cycles))
        forms = {"register": "d", "condition": "c"}
        operands = [
            Operand(Need(self.graph.merged[value], forms[use]))
            if use in forms
            else Operand(Need(self.graph.merged[value], "p", variant.uses.get(0, any_use), size))
            for value, use, size in kept.holes
        ]
        yield self._tile(need, variant, [*operands, Operand(latest=need.eclass, effect=need.eclass)])
