"""The CPUs of a machine description. A CPU's own file is read only when that CPU is asked for."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import groupby

from extract.target.timing import ILLEGAL, AddressTimes, TimingRow, TimingTable, figure_names, read_rows
from rtl.host.files import load
from rtl.md.forms import Form
from rtl.md.read import read_md
from rtl.source import InputError
from rtl.spelling import choices_for

CPU_FORMS = ("define_cpu", "define_timing", "define_address_timing", "define_lengths")
_ATTRIBUTES = ("file", "like", "names", "cache")
_MAKERS_PREFIX = re.compile(r"^-?(m(cpu|arch)=|mcf(?=\d)|mc(?=\d)|m)?")


@dataclass(frozen=True)
class Cpu:
    name: str
    features: frozenset[str]
    cycles: TimingTable
    address_cycles: AddressTimes
    cache: int = 0
    """The bytes of its cache for instructions, if it has one."""

    def rows_for(self, mnemonic: str, kinds: tuple[str, ...]) -> list[TimingRow]:
        """The rows of an instruction. A later one counts only for addressing modes that the earlier lack."""
        found: list[TimingRow] = []
        for row in self.cycles.fitting(mnemonic, kinds):
            if not any(self._covers(earlier, row) for earlier in found):
                found.append(row)
        return found

    def _covers(self, row: TimingRow, other: TimingRow) -> bool:
        """Whether `row` allows every addressing mode that `other` does."""
        pairs = zip(row.uses, other.uses, strict=False)
        return all(self.address_cycles[a].keys() >= self.address_cycles[b].keys() for a, b in pairs)


@dataclass
class _Declared:
    """A `define_cpu`, before its tables are read."""

    form: Form
    features: dict[str, bool]
    like: "_Declared | None"
    file: str
    names: list[str]
    cache: int
    tables: list[Form] = field(default_factory=list)
    """Its tables of times that stand outside its own file."""

    def all_tables(self) -> list[Form]:
        """The tables of times, from the one that counts least to the one that counts most."""
        own = []
        if self.file:
            path = os.path.join(os.path.dirname(self.form.source.path), self.file)
            if not os.path.isfile(path):
                raise self.form.error(
                    f"cannot read {path}: no such file", "the name is relative to this file"
                )
            own = read_md(load(path))
        return [*(self.like.all_tables() if self.like else ()), *own, *self.tables]


class Cpus(Mapping[str, Cpu]):
    """The CPUs by name. Rows of a later file come first, so a user's override ours."""

    def __init__(self) -> None:
        self._declared: dict[str, _Declared] = {}
        self._lengths: list[Form] = []
        self._read: dict[str, Cpu] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._declared)

    def __len__(self) -> int:
        return len(self._declared)

    def __contains__(self, name: object) -> bool:
        return name in self._declared

    def __getitem__(self, name: str) -> Cpu:
        if name not in self._read:
            self._read[name] = _read_cpu(name, self._declared[name])
        return self._read[name]

    @property
    def features(self) -> frozenset[str]:
        """The features that any CPU has, or says that it lacks."""
        return frozenset(name for each in self._declared.values() for name in each.features)

    @cached_property
    def lengths(self) -> TimingTable:
        return TimingTable(_rows(self._lengths))

    def named(self, spelling: str) -> str:
        """The CPU that is meant by a name such as `68030`, `MC68EC020`, `-m68040` or `-mcpu=5208`."""
        if spelling in self._declared:
            return spelling
        for plain in (spelling.lower(), _MAKERS_PREFIX.sub("", spelling.lower())):
            for name, cpu in reversed(self._declared.items()):
                if plain == name.lower() or any(fnmatchcase(plain, pattern) for pattern in cpu.names):
                    return name
        raise InputError(f"unknown CPU {spelling}", hint=choices_for(spelling, list(self)))

    def lineage(self, name: str) -> list[str]:
        """The CPU, the one that it is like, and so on."""
        names, declared = [], self._declared.get(name)
        while declared:
            names.append(str(declared.form.ops[0]))
            declared = declared.like
        return names

    def add(self, form: Form) -> None:
        """Take in a form whose code is one of `CPU_FORMS`."""
        match form.code, form.ops:
            case "define_lengths", (tuple(lengths),):
                _check(read_rows(lengths, form))
                self._lengths.append(form)
            case "define_lengths", _:
                raise form.error("expected (define_lengths [rows])")
            case "define_cpu", _:
                self._declare(form)
            case _:
                name, rows = _table(form)
                if form.code == "define_timing":
                    _check(read_rows(rows, form))
                else:
                    AddressTimes().read(rows, form)
                self._declared[self._name_in(form, name)].tables.append(form)

    def _name_in(self, form: Form, spelling: str) -> str:
        try:
            return self.named(spelling)
        except InputError as error:
            raise form.error(error.cause, error.hint) from None

    def _declare(self, form: Form) -> None:
        match form.ops:
            case (str(name), str(listed)):
                settings = {}
            case (str(name), str(listed), tuple(items)):
                settings = dict(_setting(item, form) for item in items)
            case _:
                raise form.error('expected (define_cpu "name" "features" [attributes])')
        like = self._declared[self._name_in(form, settings["like"])] if "like" in settings else None
        features = dict(like.features if like else {})
        features |= {word.removeprefix("-"): not word.startswith("-") for word in listed.split()}
        names = settings.get("names", "").lower().split()
        names += self._declared[name].names if name in self._declared else []
        cache = settings.get("cache", str(like.cache if like else 0))
        if not re.fullmatch("[0-9]{1,9}", cache):
            raise form.error("the size of a cache must be a number of bytes")
        self._declared[name] = _Declared(form, features, like, settings.get("file", ""), names, int(cache))


def _setting(item: object, form: Form) -> tuple[str, str]:
    match item:
        case Form(code="set_attr", ops=(str(name), str(value))) if name in _ATTRIBUTES:
            return name, value
    raise form.error(f'expected (set_attr "name" "value"), with one of {", ".join(_ATTRIBUTES)}')


def _table(form: Form) -> tuple[str, tuple[object, ...]]:
    match form.code, form.ops:
        case "define_timing" | "define_address_timing", (str(name), str(), tuple(rows)):
            return name, rows
        case "define_timing" | "define_address_timing", _:
            raise form.error(f'expected ({form.code} "cpu" "source of the figures" [rows])')
    raise form.error(f"{form.code} cannot stand in a CPU's own file", "only tables of times can")


def _check(rows: Iterable[TimingRow]) -> None:
    for row in rows:
        if row.value != ILLEGAL:
            row.figure(figure_names("", (), 1, 1))


def _rows(tables: Iterable[Form]) -> list[TimingRow]:
    files = [list(group) for _, group in groupby(tables, lambda table: table.source)]
    rows: list[TimingRow] = []
    for table in (table for file in reversed(files) for table in file):
        assert isinstance(table.ops[-1], tuple)
        rows += read_rows(table.ops[-1], table)
    return rows


def _read_cpu(name: str, declared: _Declared) -> Cpu:
    tables, addresses = declared.all_tables(), AddressTimes()
    for table in tables:
        _, items = _table(table)
        if table.code == "define_address_timing":
            addresses.read(items, table)
    rows = _rows(table for table in tables if table.code == "define_timing")
    for row in rows:
        for use in row.uses:
            if use.removeprefix("=") not in addresses:
                known = ", ".join(["d", "a", "r", "i", "label", "d:d", "list", "*", *addresses])
                raise row.form.error(f"the {name} has no kind of operand `{use}`", f"choose from {known}")
    features = frozenset(feature for feature, present in declared.features.items() if present)
    return Cpu(name, features, TimingTable(rows), addresses, declared.cache * ("TARGET_CACHE" in features))
