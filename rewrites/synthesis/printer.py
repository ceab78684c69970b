"""Writes a candidate as match.pd, and its identity as C would have it."""

from collections.abc import Iterator, Sequence

from rewrites.pd.mode_groups import sharing
from rewrites.synthesis.candidate import SYMBOLS, CandidateRule
from rewrites.synthesis.cuts import variables
from rewrites.synthesis.formulas import (
    OF_FACTS,
    OF_MODE,
    Case,
    Formula,
    FormulaValues,
    as_unsigned,
    number,
    of,
)
from rewrites.term import Term
from rtl.modes import INT_BITS
from rtl.operators import COMPARISONS

_VARIABLES, _VALUES, _COUNTS = "xyzwuvstpqab", "cdefgh", "nmkjil"
_MODE_NAMES = ("own", "other", "third", "fourth")
_LINE = 108
_LEVELS = (
    ("*", "/", "%"),
    ("+", "-"),
    ("<<", ">>"),
    ("<", "<=", ">", ">=", "==", "!="),
    ("&",),
    ("^",),
    ("|",),
)
_LEVEL = {op: level for level, ops in enumerate(_LEVELS) for op in ops}
_PREFIX = {"neg": "-", "not": "~", "~": "~"}
_INFIX = {
    **{"plus": "+", "minus": "-", "mult": "*", "div": "/", "udiv": "/u", "mod": "%", "umod": "%u"},
    **{"and": "&", "ior": "|", "xor": "^", "ashift": "<<", "ashiftrt": ">>", "lshiftrt": ">>u"},
    **{"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="},
    **{"ltu": "<u", "leu": "<=u", "gtu": ">u", "geu": ">=u"},
}


def captures(candidate: CandidateRule) -> dict[Term, str]:
    """The name of each variable, and of each constant that the pattern does not spell out."""
    sketch = candidate.sketch
    names = {x: f"@{_VARIABLES[x.data]}" for x in variables(sketch.pattern)}
    for op, letters in zip(SYMBOLS, (_VALUES, _COUNTS), strict=True):
        own = [x for x in sketch.symbols[: sketch.matched] if x.op == op]
        own = [x for x in own if x.data not in candidate.formulas or candidate.formulas[x.data].symbols()]
        fresh = [x for x in own if not _tied_to(candidate, x)]
        names |= {
            x: f"@{letters[n]}" if n < len(letters) else f"@{letters[0]}{n}" for n, x in enumerate(fresh)
        }
    return names | {
        x: names[tied] for x in sketch.symbols[: sketch.matched] if (tied := _tied_to(candidate, x))
    }


def _tied_to(candidate: CandidateRule, symbol: Term) -> Term | None:
    """The free constant that the symbol must equal, if there is one."""
    tie = candidate.formulas.get(symbol.data)
    other = candidate.sketch.symbols[tie.data] if tie and tie.op == "symbol" else None
    return other if other and other[:2] == symbol[:2] else None


def name_of(candidate: CandidateRule) -> str:
    """Such as `minus-ior-and-as-xor`."""
    pattern, result = (
        "-".join(dict.fromkeys(x.op for x in side.parts() if x.args and x.op != "truncate")).replace("_", "-")
        for side in (candidate.sketch.pattern, candidate.sketch.result)
    )
    return f"{pattern}-as-{result or ('constant' if candidate.sketch.result.op in SYMBOLS else 'operand')}"


def identity_of(candidate: CandidateRule) -> str:
    writer = _Writer(candidate, in_c=False)
    sides = " = ".join(
        writer.infix(side, inside=False) for side in (candidate.sketch.pattern, candidate.sketch.result)
    )
    tests = " and ".join(map(writer.c, writer.tests()))
    return f"{sides}, where {tests}" if tests else sides


def simplify_of(candidate: CandidateRule) -> str:
    """The `simplify` form: on one line if it is short and has no guard."""
    writer = _Writer(candidate, in_c=True)
    tests, result = [*map(writer.c, writer.tests())], writer.result(candidate.sketch.result)
    # Its constants may ask for modes that an earlier operand must name.
    writer.pattern(candidate.sketch.pattern)
    pattern = _Writer(candidate, True, writer.asked).pattern(candidate.sketch.pattern)
    if not tests:
        line = f"(simplify {pattern} {result})"
        return line if len(line) < 80 else f"(simplify\n {pattern}\n {result})"
    guard = " && ".join(tests)
    guard = guard if len(guard) + 7 < _LINE else "\n      && ".join(tests)
    return f"(simplify\n {pattern}\n (if ({guard})\n  {result}))"


class _Writer:
    def __init__(self, candidate: CandidateRule, in_c: bool, asked: Sequence[str] = ()) -> None:
        self.candidate, self.sketch, self.in_c = candidate, candidate.sketch, in_c
        self.names = {x: name if in_c else name[1:] for x, name in captures(candidate).items()}
        sketch = candidate.sketch
        self.example = FormulaValues([Case({mode: mode for mode in sketch.modes}, sketch.values, ())])
        self.asked = [*asked]
        """The modes that the pattern must name."""
        self.written: set[object] = set()

    def mode(self, mode: str) -> str:
        if not self.candidate.in_any_mode:
            return mode
        if self._is_type(mode):
            return "type"
        self.asked += [mode] * (mode not in self.asked)
        is_narrower = INT_BITS[mode] < INT_BITS[self.sketch.pattern.mode] and len(self.sketch.modes) == 2
        return (
            "part"
            if is_narrower
            else _MODE_NAMES[[x for x in self.sketch.modes if not self._is_type(x)].index(mode)]
        )

    def _is_type(self, mode: str) -> bool:
        """A comparison's mode has nothing to do with that of its operands, even where the example has one."""
        root = self.sketch.pattern
        inner = {x.mode for arg in root.args for x in arg.parts() if x.op != "count"}
        return mode == root.mode and not (root.op in COMPARISONS and mode in inner)

    def tests(self) -> Iterator[Formula]:
        candidate = self.candidate
        yield from candidate.guard
        for symbol in self.sketch.symbols[: self.sketch.matched]:
            if symbol in self.names and symbol.data in candidate.formulas and not _tied_to(candidate, symbol):
                own, tie = self.sketch.formula(symbol.data), candidate.formulas[symbol.data]
                yield of("==", own if self.example[tie] == self.example[own] else as_unsigned(own), tie)

    def c(self, formula: Formula, around: str = "", is_right: bool = False) -> str:
        """In brackets unless C's precedence is plain to see."""
        op, args, data, mode = formula
        is_fixed = all(x.args or x.op == "number" or x.op in OF_MODE for x in formula.parts())
        if op == "number" or (is_fixed and not self.candidate.in_any_mode):
            value = int(self.example[formula][0] or 0)
            return str(value) if abs(value) < 1 << 16 or value < -(1 << 62) else hex(value)
        if op in OF_MODE:
            name = self.mode(mode)
            plain = op.rpartition("_VALUE")[0].removeprefix("TYPE_") or ("MASK" if "MASK" in op else "width")
            return f"{op} ({name})" if self.in_c else plain if name == "type" else f"{plain} ({name})"
        if op in OF_FACTS:
            return f"{op} ({self.names[variables(self.sketch.pattern)[data]]})"
        if not args:
            symbol = self.sketch.symbols[data]
            if symbol not in self.names:
                return self.c(number(self.example[formula][0]), around)
            return f"UINTVAL ({self.names[symbol]})" if op == "UINTVAL" and self.in_c else self.names[symbol]
        if op in _PREFIX:
            return _PREFIX[op] + self.c(args[0], "~")
        if op not in _LEVEL:
            bare = [x._replace(op="symbol") if x.op == "UINTVAL" and op[0].islower() else x for x in args]
            return f"{op} ({', '.join(map(self.c, bare))})"
        text = f"{self.c(args[0], op)} {op} {self.c(args[1], op, is_right=True)}"
        level, outer = _LEVEL[op], _LEVEL.get(around, -1)
        is_plain = (level < outer and outer in (1, 3)) or (level == outer == 1 and not is_right)
        return text if not around or is_plain else f"({text})"

    def constant(self, symbol: Term, around: str = "") -> str:
        if symbol in self.names:
            return self.names[symbol]
        formula = self.candidate.formulas[symbol.data]
        formula = (
            formula._replace(op="symbol")
            if formula.op == "UINTVAL" and self._is_like(symbol, formula)
            else formula
        )
        text = self.c(formula, "" if self.in_c else around)
        is_plain = formula.op == "symbol" or (text.lstrip("-")[:1].isdigit() and " " not in text)
        return text if is_plain or not self.in_c else f"{{ {text}; }}"

    def _is_like(self, symbol: Term, formula: Formula) -> bool:
        return symbol[:2] == self.sketch.symbols[formula.data][:2]

    def pattern(self, term: Term, shares: bool = False, is_root: bool = True) -> str:
        if term.op in SYMBOLS:
            text = self.constant(term)
            is_first = term in self.names and text not in self.written
            self.written.add(text)
            return f"INTEGER_CST{text}" if is_first else text
        suffix = ""
        if self.candidate.in_any_mode:
            if term.mode in self.asked and term.mode not in self.written and not is_root:
                self.written.add(term.mode)
                suffix = f":{self.mode(term.mode)}"
        elif not shares and (
            term.op not in COMPARISONS or (is_root and self.sketch.result.op not in COMPARISONS)
        ):
            suffix = f":{term.mode}"
        if not term.args:
            return self.names[term] + suffix
        shared = sharing(term.op, len(term.args))
        parts = [
            self.pattern(
                x, n in shared or (n > 0 and term.op in COMPARISONS and term.args[0].op not in SYMBOLS), False
            )
            for n, x in enumerate(term.args)
        ]
        return f"({term.op}{suffix} {' '.join(parts)})"

    def result(self, term: Term, shares: bool = True) -> str:
        if not term.args:
            return self.names[term] if term.op == "leaf" else self.constant(term)
        suffix = "" if shares or _has_a_mode(term) else f":{self.mode(term.mode)}"
        shared = sharing(term.op, len(term.args))
        parts = [
            self.result(x, n in shared or (term.op == "if_then_else" and x.op in COMPARISONS))
            for n, x in enumerate(term.args)
        ]
        return f"({term.op}{suffix} {' '.join(parts)})"

    def infix(self, term: Term, inside: bool = True) -> str:
        if not term.args:
            return self.names[term] if term.op == "leaf" else self.constant(term, "~" * inside)
        if term.op in _PREFIX:
            return _PREFIX[term.op] + self.infix(term.args[0])
        if term.op not in _INFIX and term.op != "if_then_else":
            op = f"{term.op}:{self.mode(term.mode)}" if term.op == "truncate" else term.op
            return f"{op} ({', '.join(self.infix(x, inside=False) for x in term.args)})"
        parts = [*map(self.infix, term.args)]
        text = f" {_INFIX[term.op]} ".join(parts) if term.op in _INFIX else "{} ? {} : {}".format(*parts)
        return f"({text})" if inside or term.op in COMPARISONS else text


def _has_a_mode(term: Term) -> bool:
    """A variable inside it gives it one."""
    return term.op == "leaf" or any(_has_a_mode(term.args[n]) for n in sharing(term.op, len(term.args)))
