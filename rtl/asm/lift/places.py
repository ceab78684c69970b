"""How each place is used: branched to, called, reached through a table, or known by its address."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate

from rtl.asm.lift.items import Item, SectionLayout
from rtl.asm.lift.pointers import DEBUG_LABEL, Pointer, PointerUse, constants, pointer_of, symbols_in, uses
from rtl.asm.lift.tables import SwitchTable, branch_table, data_table
from rtl.expr import Rtx
from rtl.flow.function import Obstacle
from rtl.instruction import Index, Instruction, Memory
from rtl.statement import HERE, LOCAL, Opaque

MAX_JUMPS_PER_TABLE = 16
"""With more, the edges would outgrow the text, so the jumps count as going to unknown places."""
_WORD = re.compile(r"[\w.$@]+")
_PASTED = re.compile(r"[\w.]\\[\w(]|\\\w+\\\(\)\w|##")
_INDEXED_JUMP = re.compile(r"\bj(?:mp|sr)\s+\(?([\w.$@]++)[^(,\s]{0,80}[(,]\s*%?pc\s*,", re.IGNORECASE)
_FOR_DEBUGGERS = (".debug", ".zdebug", ".stab", ".eh_frame", ".gnu.debuglto")
_HANDLERS = ".gcc_except_table"
_RANGE_LABEL = re.compile(r"\.?L(?:EH[BE]|FB|COLDB|LSDA\w*?)\d+")


class Places:
    """The uses of the labels of one file.

    Making it takes the effect from each instruction whose bytes or size another line relies on.
    """

    def __init__(self, layout: SectionLayout) -> None:
        self.layout = layout
        self.targets: dict[int, int] = {}
        """Where each branch or jump goes, if that is a label that is surely this file's."""
        self.tables: dict[int, SwitchTable] = {}
        """By the place of the jump."""
        self.data_tables: dict[int, int] = {}
        """The end of each table that holds no code, by its start."""
        self.table_loads: set[int] = set()
        self.called: set[int] = set()
        self.taken: set[int] = set()
        """The places whose address is taken, so that control may arrive from anywhere."""
        self.taken_by: dict[int, set[int]] = defaultdict(set)
        """The instructions that take the address of each place."""
        self.landing_pads: set[int] = set()
        self.computed: dict[int, Obstacle] = {}
        """Labels in code from which a jump goes an unknown distance."""
        self.patched: dict[int, Obstacle] = {}
        """Labels in code from which a store goes an unknown distance."""
        self._pins: list[tuple[int, int, int]] = []
        self._by_text = set(self._named_by_text())
        self._mentions = [*self._all_mentions()]
        found = list(uses(layout))
        self._find_tables(found)
        self._find_tricks([*found, *self._unread_jumps()])
        self._pin()
        self._classify()

    def targets_of(self, at: int) -> Sequence[int]:
        """The places in this file to which a branch, or a jump through a table, surely goes."""
        if at in self.tables:
            return self.tables[at].targets
        return [self.targets[at]] if at in self.targets else []

    def _all_mentions(self) -> Iterator[tuple[int, Rtx]]:
        for at, item in enumerate(self.layout.items):
            instruction, directive = item.statement.instruction, item.statement.directive
            if instruction:
                yield from ((at, x) for x in constants(instruction))
            elif directive and item.kind == "data" and not item.section.startswith(_FOR_DEBUGGERS):
                yield from ((at, x) for x in directive.values if x and x.code != "const_int")

    def _labels_in(self, x: Rtx) -> list[int]:
        return [self.layout.places[name] for name in symbols_in(x) if name in self.layout.places]

    def _named_by_text(self) -> Iterator[int]:
        """The places that other files, or lines that we cannot read, may refer to."""
        layout, words, is_open = self.layout, set[str](), False
        for statement in layout.listing.statements:
            directive = statement.directive
            if statement.reason and (statement.cause or not (statement.instruction or directive)):
                words.update(_WORD.findall(statement.opaque))
                is_open |= statement.reason == Opaque.INCLUDE or bool(_PASTED.search(statement.opaque))
            elif directive and directive.name in (".set", ".reloc", ".weakref", ".symver"):
                words.update(word for argument in directive.arguments for word in _WORD.findall(argument))
        words = {word for word in words if not DEBUG_LABEL.fullmatch(word)}  # GCC puts them before `#NO_APP`.
        words |= {word[:-2] for word in words if word[-2:].lower() in (".b", ".s", ".w", ".l")}
        words |= {word.partition("@")[0] for word in words}
        for label, at in ((label, at) for at, item in enumerate(layout.items) for label in item.labels):
            is_public = label in layout.exported or (is_open and not layout.is_local(label))
            if is_public or layout.places[label] != at or not words.isdisjoint(_spellings(label)):
                yield at

    def _find_tables(self, found: list[PointerUse]) -> None:
        layout = self.layout
        jumps: dict[int, list[PointerUse]] = defaultdict(list)
        for use in found:
            pointer = use.pointer
            if not use.size and layout.items[use.by].control == "jump" and (pointer.indexed or pointer.load):
                use = use._replace(pointer=(pointer := self._at_label(use)))
                start = pointer.load.address.place if pointer.load else pointer.place
                if start is not None and not pointer.offset and not pointer.stale:
                    jumps[start].append(use)
        stored = {use.pointer.place for use in found if use.stores}
        mentions: dict[int, set[int]] = defaultdict(set)
        for at, x in self._mentions if jumps else ():
            for place in self._labels_in(x):
                mentions[place].add(at)
        for start, group in jumps.items():
            table = data_table(layout, start) or branch_table(layout, start)
            if not table or start in stored or len(group) > MAX_JUMPS_PER_TABLE:
                continue
            is_private = self._is_private(table, group, mentions[start])
            # Others may fill a table of addresses anew.
            is_constant = is_private or not table.entries or table.base is not None
            is_constant |= layout.items[start].section.startswith(".rodata")
            if is_constant and all(_goes_through(use.pointer, table) for use in group):
                self.taken.update(() if is_private else table.targets)
                self.tables |= dict.fromkeys((use.by for use in group), table)
                self.table_loads.update(use.pointer.load.by for use in group if use.pointer.load)

    def _is_private(self, table: SwitchTable, jumps: list[PointerUse], mentions: set[int]) -> bool:
        """Whether the table's address goes nowhere but into these jumps."""
        items, start = self.layout.items, table.items.start
        if start in self._by_text:
            return False
        if table.base == start == jumps[0].by + 1 and all(x.startswith(".L") for x in items[start].labels):
            return True  # That of a compiler's `switch`.
        users = {use.by for use in jumps} | {use.pointer.load.by for use in jumps if use.pointer.load}
        loaders = {at - 1 for at in users if _overwrites(items[at], items[at - 1])}
        return all(at in users or at in loaders or at in table.items for at in mentions)

    def _at_label(self, use: PointerUse) -> Pointer:
        """`jmp 2(pc,d0.w)` is four bytes long, and so counts from the item after it."""
        instruction = self.layout.items[use.by].statement.instruction
        match instruction and instruction.operands, use.pointer:
            case [Memory(pc_relative=True, indirect="", size="" | "b")], Pointer(use.by, 4):
                return use.pointer._replace(place=use.by + 1, offset=0)
        return use.pointer

    def _unread_jumps(self) -> Iterator[PointerUse]:
        """The indexed jumps in macros, in inline assembly and in other lines without an effect."""
        layout, spelled = self.layout, set[str]()
        for statement in layout.listing.statements:
            spelled.update(_INDEXED_JUMP.findall(statement.opaque) if not statement.instruction else ())
        for label, at in layout.places.items() if spelled else ():
            if not spelled.isdisjoint(_spellings(label)):
                yield PointerUse(at, Pointer(at, indexed=True), 0)
        for at, item in enumerate(layout.items):
            match not item.effect and item.statement.instruction:
                case Instruction("jmp" | "jsr", _, [Memory(displacement=Rtx() as x, index=Index())]):
                    yield PointerUse(at, pointer_of(x, layout, at)._replace(indexed=True), 0)

    def _find_tricks(self, found: list[PointerUse]) -> None:
        layout = self.layout
        # A jump that counts from one of these lands on a label, whose address is then taken.
        distances = (x for at, x in self._mentions if x.code == "minus" and layout.items[at].kind == "data")
        bases = {place for x in distances for place in self._labels_in(x[1])}
        for use in found:
            pointer, line = use.pointer, layout.items[use.by].statement.line
            if use.by in self.tables or pointer.place is None:
                continue
            is_code = layout.items[pointer.place].kind == "instruction"
            if not use.size and (pointer.indexed or pointer.load):
                if pointer.place not in bases:
                    cause = "a jump goes to a computed place in its code"
                    self.computed[pointer.place] = Obstacle(line, cause)
            elif is_code and use.stores and (pointer.indexed or pointer.load or pointer.stale):
                self.patched[pointer.place] = Obstacle(line, "a store goes to a computed place in its code")
            elif (is_code and use.size) or (pointer.offset and not use.size):
                self._pins.append((pointer.place, pointer.offset, use.size or 2))
        sets = ((at, each.directive) for at, each in layout.assignments if each.directive)
        assigned = [(at, x) for at, directive in sets for x in directive.values[1:] if x]
        for at, x in self._mentions + assigned:
            if x.code == "symbol_ref" or at in self.tables or layout.items[at].section.startswith(_HANDLERS):
                continue
            item, (place, offset, *_) = layout.items[at], pointer_of(x, layout, at)
            if place is not None and offset and layout.items[place].kind == "instruction":
                self._pins.append((place, offset, 2 if item.control != "next" else 4))
            is_loop = x == HERE and item.control in ("jump", "branch") and _direct(item)
            if item.effect and not is_loop and HERE in x.walk() and x in _constants(item):
                self._pins.append((at, 0, 1))

    def _pin(self) -> None:
        """Makes opaque each instruction that `label+offset` may reach or cross, whatever the sizes are."""
        if not self._pins:
            return
        items, addresses = self.layout.items, self.layout.least_addresses
        changes = [0] * (len(items) + 1)
        for place, offset, size in self._pins:
            start = bisect_right(addresses, addresses[place] + offset) - 1 if offset < 0 else place
            stop = bisect_left(addresses, addresses[place] + offset + size)
            changes[max(start, 0)] += 1
            changes[min(max(stop, place), len(items))] -= 1
        for item, count in zip(items, accumulate(changes), strict=False):
            if count and item.effect:
                item.effect, item.opaque = None, "an address counts on its size, or points into it"
        for at in [at for at in self.tables if not items[at].effect]:
            self.taken.update(self.tables.pop(at).targets)

    def _classify(self) -> None:
        layout, items = self.layout, self.layout.items
        in_tables = {at for table in self.tables.values() if table.entries for at in table.items}
        self.data_tables = {x.items.start: x.items.stop for x in self.tables.values() if x.entries}
        named = set(self._by_text)
        for at, x in self._mentions:
            item, places = items[at], self._labels_in(x)
            named.update(places)
            if at in in_tables or at in self.tables:
                continue
            if _direct(item) and x.code in ("symbol_ref", "pc") and (places or x == HERE):
                target = places[0] if places else at
                is_sure = items[target].arm in (0, item.arm) and layout.weak.isdisjoint(items[target].labels)
                if item.control == "call":
                    self.called.add(target)
                elif is_sure:
                    self.targets[at] = target
                else:
                    self.taken.add(target)
            elif item.section.startswith(_HANDLERS):
                pads = (layout.places.get(name) for name in symbols_in(x) if not _RANGE_LABEL.fullmatch(name))
                self.landing_pads.update(pad for pad in pads if pad is not None)
            else:
                self.taken.update(places)
                for place in places if item.kind == "instruction" else ():
                    self.taken_by[place].add(at)
        self.taken |= self._by_text | self.landing_pads
        self.taken -= self.data_tables.keys()
        if not layout.exported:
            # Such a file is likely to be included by another, which may use a label that has no use here.
            self.taken.update(at for at in layout.places.values() if at not in named and layout.names(at))


def _spellings(label: str) -> tuple[str, ...]:
    first, _, last = label.partition(LOCAL)
    return (f"{first}f", f"{first}b") if first.isdigit() else (last or first,)


def _overwrites(later: Item, earlier: Item) -> bool:
    """Whether nothing is left of what `earlier` wrote."""
    if not (later.effect and earlier.effect) or earlier.effect.writes.memory:
        return False
    return earlier.effect.writes.registers.items() <= later.effect.writes.registers.items()


def _goes_through(pointer: Pointer, table: SwitchTable) -> bool:
    if not table.entries:
        return pointer.load is None
    if not pointer.load:
        return table.base == pointer.place
    is_entry = pointer.load.address.indexed and pointer.load.size == table.step
    return is_entry and not pointer.indexed and table.base == pointer.place


def _constants(item: Item) -> list[Rtx]:
    return constants(item.statement.instruction) if item.statement.instruction else []


def _direct(item: Item) -> bool:
    """Whether it goes to a constant address."""
    target = item.effect and item.effect.target
    return bool(target and not any(x.code == "reg" for x in target.walk()))
