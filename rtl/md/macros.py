"""Constants, iterators and attributes of a machine description, and their expansion."""

import re
from dataclasses import dataclass, replace
from itertools import product
from math import prod

from rtl import modes
from rtl.md.forms import BareWord, Form, Item

MAX_COPIES = 4096
"""Forms that the iterators of one form may make."""
MAX_SIZE = 1_000_000
"""Forms and their operands that iterators may make in all."""

_DEFINITION = re.compile(r"define_(mode|code|int)_(iterator|attr)")
_ATTRIBUTE = re.compile(r"<(?:(\w+):)?(\w+)>")

_Choice = dict[tuple[str, str], str]
"""The value of each iterator, by kind (mode, code or int) and name."""


@dataclass(frozen=True)
class _Value:
    name: str
    text: str
    """The condition of an iterator's value, or the string that an attribute gives it."""


class Macros:
    """What the forms read so far have defined."""

    def __init__(self) -> None:
        self.constants: dict[str, int] = {}
        self._size = 0
        self.enums: dict[str, list[str]] = {}
        self._defined: set[tuple[str, ...]] = set()
        self._iterators: dict[tuple[str, str], list[_Value]] = {}
        self._attributes: dict[tuple[str, str], dict[str, str]] = {}

    def start_file(self) -> None:
        """From here on, an iterator or attribute of an earlier file may be defined anew."""
        self._defined.clear()

    def define(self, form: Form) -> bool:
        """Take note of `form` if it is a definition."""
        if form.code == "define_constants":
            self._define_constants(form)
        elif form.code in ("define_c_enum", "define_enum"):
            self._define_enum(form)
        elif definition := _DEFINITION.fullmatch(form.code):
            name, entries = _named_vector(form)
            key, values = (definition[1], name), [self._value(form, entry) for entry in entries]
            if definition[1] == "mode":
                values = [replace(value, name=_as_mode(value.name)) for value in values]
            is_iterator = definition[2] == "iterator"
            if (form.code, name) in self._defined:
                raise form.error(f"{name} is already defined")
            self._defined.add((form.code, name))
            if is_iterator:
                self._iterators[key] = values
            else:
                self._attributes[key] = {value.name: value.text for value in values}
        else:
            return False
        return True

    def expand(self, form: Form) -> list[Form]:
        """One form for each choice of values. The iterator that comes first changes fastest."""
        used = self._iterators_in(form)[::-1]
        copies = prod(len(self._iterators[key]) for key in used)
        if copies > MAX_COPIES:
            raise form.error(f"the iterators of this form make more than {MAX_COPIES} copies", "split it")
        if used:
            self._size += copies * sum(1 + len(inner.ops) for inner in form.walk())
        if self._size > MAX_SIZE:
            raise form.error(f"iterators have made more than {MAX_SIZE} forms and operands")
        forms = []
        for values in product(*(self._iterators[key] for key in used)):
            choice = {key: value.name for key, value in zip(used, values, strict=True)}
            copy = self._substitute(form, choice)
            for value in reversed(values):
                copy = _with_condition(copy, self._string(value.text, form, choice))
            forms.append(copy)
        return forms

    def _define_constants(self, form: Form) -> None:
        usage = "write (define_constants [(NAME 1) …])"
        if len(form.ops) != 1 or not isinstance(form.ops[0], tuple):
            raise form.error("define_constants takes one vector", usage)
        for entry in form.ops[0]:
            if not isinstance(entry, Form) or len(entry.ops) != 1:
                raise form.error("each constant is a name and a value", usage)
            value = entry.ops[0]
            number = self.constants.get(value) if isinstance(value, str) else value
            if not isinstance(number, int):
                raise entry.error(f"the value of {entry.code} is not an integer", usage)
            self._define_constant(entry, entry.code, number)

    def _define_enum(self, form: Form) -> None:
        name, entries = _named_vector(form)
        for entry in entries:
            if not isinstance(entry, str):
                raise form.error(f"the values of {name} must be names")
            values = self.enums.setdefault(name, [])
            number = len(values)
            values.append(str(entry))
            constant = entry if form.code == "define_c_enum" else f"{name}_{entry}".upper()
            self._define_constant(form, constant, number)

    def _define_constant(self, form: Form, name: str, number: int) -> None:
        if self.constants.setdefault(name, number) != number:
            raise form.error(f"{name} is already defined as {self.constants[name]}")

    def _value(self, form: Form, entry: Item) -> _Value:
        match entry:
            case str() | int():
                name, text = str(entry), ""
            case Form(code=name, ops=(str(text),)):
                pass
            case _:
                place = entry if isinstance(entry, Form) else form
                raise place.error("expected a name, or a name with one string", 'write SI or (SI "text")')
        return _Value(str(self.constants.get(name, name)), text)

    def _iterators_in(self, form: Form) -> list[tuple[str, str]]:
        names: list[tuple[str, str]] = []
        for inner in form.walk() if self._iterators else ():
            names += [("code", inner.code), ("mode", inner.mode)]
            names += [("int", op) for op in inner.ops if isinstance(op, BareWord)]
        return [key for key in dict.fromkeys(names) if key in self._iterators]

    def _substitute(self, form: Form, choice: _Choice) -> Form:
        code, mode = (
            choice.get((kind, name)) or self._string(name, form, choice)
            for kind, name in (("code", form.code), ("mode", form.mode))
        )
        for name in (code, mode):
            if "<" in name or not name:
                hint = "define it for each value of the iterator"
                raise form.error(f"{name or 'an attribute'} has no value here", hint)
        ops = tuple([self._item(op, form, choice) for op in form.ops])
        return Form(code, _as_mode(mode), form.flags, ops, form.source, form.offset)

    def _item(self, item: Item, form: Form, choice: _Choice) -> Item:
        if isinstance(item, Form):
            return self._substitute(item, choice)
        if isinstance(item, tuple):
            return tuple([self._item(element, form, choice) for element in item])
        if isinstance(item, BareWord):
            word = choice.get(("int", item)) or self._string(str(item), form, choice)
            return int(word) if re.fullmatch(r"-?[0-9]{1,40}", word) else self.constants.get(word, word)
        return self._string(item, form, choice) if isinstance(item, str) else item

    def _string(self, text: str, form: Form, choice: _Choice) -> str:
        if not choice or "<" not in text:
            return text
        return _ATTRIBUTE.sub(lambda use: self._attribute(use, form, choice), text)

    def _attribute(self, use: re.Match[str], form: Form, choice: _Choice) -> str:
        """Text that names no attribute stays, since C and constraints use angle brackets too."""
        iterator, name = use.groups()
        found = set()
        for (kind, chosen), value in choice.items():
            if iterator in (None, chosen):
                built_in = {kind: value.lower(), kind.upper(): value.upper()}
                found.add(built_in.get(name, self._attributes.get((kind, name), {}).get(value)))
        texts = [text for text in found if text is not None]
        if len(texts) > 1:
            raise form.error(f"{use[0]} is ambiguous", f"name the iterator, as in <ITERATOR:{name}>")
        return texts[0] if texts else use[0]


def _as_mode(name: str) -> str:
    return name.upper() if modes.is_mode(name.upper()) else name


def _named_vector(form: Form) -> tuple[str, tuple[Item, ...]]:
    match form.ops:
        case (str(name), tuple(entries)) if entries:
            return str(name), entries
    raise form.error(f"{form.code} takes a name and a vector of values", f"write ({form.code} NAME [ … ])")


def _with_condition(form: Form, extra: str) -> Form:
    """A form's condition is the string after its template; one that also splits has a second."""
    ops = list(form.ops)
    template = next((i for i, op in enumerate(ops) if isinstance(op, tuple | Form)), len(ops))
    if not extra or form.code == "define_insn_reservation":
        return form
    splits = form.code in ("define_insn_and_split", "define_insn_and_rewrite")
    for index in (template + 1, template + 3)[: 1 + splits]:
        old = ops[index] if index < len(ops) else None
        if isinstance(old, str) and not old.startswith("&&"):
            ops[index] = f"({old}) && ({extra})" if old else extra
    return replace(form, ops=tuple(ops))
