"""A stand-in for the e-graph, in which a rule is matched and applied to one term written as text."""

import contextlib
import re
from itertools import permutations

from rewrites.pd.ruleset import read_forms
from rtl.c.parse import UnsupportedError
from rtl.facts import exactly, transfer, unknown
from rtl.modes import signed
from rtl.operators import COMMUTATIVE
from rtl.source import Source


def read_rules(source):
    """The rules of a file, unproved."""
    rules = []
    for form in read_forms(source):
        with contextlib.suppress(UnsupportedError):
            rules += form.rules
    return rules


class TermStore:
    """`Terms`. A term is written `(plus:SI x:SI 3:SI)`."""

    def __init__(self):
        self.nodes = []

    def add(self, *node):
        if node not in self.nodes:
            self.nodes.append(node)
        return self.nodes.index(node)

    def mode(self, term):
        return self.nodes[term][1]

    def facts(self, term):
        op, mode, args, data = self.nodes[term]
        if args:
            return transfer(op, mode, [self.facts(arg) for arg in args], [self.mode(arg) for arg in args])
        return exactly(data, mode) if op == "const_int" else unknown(mode)

    def constant(self, mode, value):
        return self.add("const_int", mode, (), signed(value, mode))

    def node(self, op, mode, *args):
        return self.add(op, mode, args, None)

    def read(self, text):
        stack = [[]]
        for token in re.findall(r"\(?[\w-]+:\w+|\)", text):
            name, _, mode = token.lstrip("(").partition(":")
            if token[0] == "(":
                stack.append([name, mode])
            elif token == ")":
                done = stack.pop()
                stack[-1].append(self.node(*done))
            else:
                stack[-1].append(
                    self.add("leaf", mode, (), name) if name.isalpha() else self.constant(mode, int(name))
                )
        return stack[0][0]

    def show(self, term):
        op, mode, args, data = self.nodes[term]
        return f"({op}:{mode} {' '.join(map(self.show, args))})" if args else f"{data}:{mode}"

    def matches(self, pattern, term, bound):
        op, mode, args, data = self.nodes[term]
        if (
            pattern.op not in (None, op)
            or pattern.mode not in (None, mode)
            or pattern.value not in (None, data)
        ):
            return []
        if pattern.capture is not None:
            if bound.get(pattern.capture, term) != term:
                return []
            bound = bound | {pattern.capture: term}
        if not pattern.args:
            return [bound]
        found = []
        for order in permutations(args) if op in COMMUTATIVE else [args]:
            partial = [bound]
            for inner, arg in zip(pattern.args, order, strict=True):
                partial = [more for so_far in partial for more in self.matches(inner, arg, so_far)]
            found += partial
        return found


def results(rules, term):
    """What the rules, or those of a text, make of the root of a term."""
    store = TermStore()
    root = store.read(term)
    made = [
        rule.apply(store, root, [bound[n] for n in sorted(bound)])
        for rule in (read_rules(Source(rules)) if isinstance(rules, str) else rules)
        for bound in store.matches(rule.pattern, root, {})
    ]
    return {store.show(result) for result in made if result is not None}
