"""Warnings about what a user's files say to no effect on the chosen CPU."""

from collections import defaultdict
from collections.abc import Iterator
from fnmatch import fnmatchcase

from extract.target.cpus import Cpu
from extract.target.description import Description
from extract.target.patterns import MdPattern
from extract.target.timing import listed_name, read_rows
from extract.target.variants import variants_on, why_illegal
from rtl.md.forms import Form
from rtl.spelling import suggestion


def idle_patterns(description: Description, cpu: Cpu) -> Iterator[str]:
    """Warnings about added patterns that the CPU cannot use. A whole description serves other CPUs too."""
    forms: dict[str, list[MdPattern]] = defaultdict(list)
    for pattern in description.patterns:
        if pattern.added and not description.patterns[0].added:
            forms[_warning(pattern.form)].append(pattern)
    for warning, (first, *rest) in forms.items():
        if first.kind == "address" and not any(first.name in x for x in cpu.address_cycles.values()):
            yield f"{warning} the {cpu.name} has no times for the mode {first.name}"
        elif not any(any(variants_on(cpu, description.cpus.lengths, x)) for x in (first, *rest)):
            yield f"{warning} {first.name} is not used: {why_illegal(cpu, first)}"


def idle_rows(description: Description, cpu: str) -> Iterator[str]:
    """Warnings about the user's tables that change nothing on this CPU."""
    lineage = description.cpus.lineage(cpu)
    tables = [table for table in description.tables if description.cpus.named(str(table.ops[0])) in lineage]
    if description.tables and not tables:
        first = description.tables[0]
        yield f"{_warning(first)} this table is for the {first.ops[0]}, and the CPU is the {cpu}"
    rows = [
        row
        for table in tables
        if table.code == "define_timing" and isinstance(table.ops[-1], tuple)
        for row in read_rows(table.ops[-1], table)
    ]
    if not rows:
        return
    lines = [line for pattern in description.patterns for x in pattern.alternatives for line in x.lines]
    known = {listed_name(line.mnemonic) for line in lines} | {p.text for line in lines for p in line.operands}
    ours = [row for row in description.cpus[cpu].cycles.rows if not any(row.form is x.form for x in rows)]
    known |= {mnemonic for row in ours for mnemonic in row.mnemonics}
    for row in rows:
        for mnemonic in row.mnemonics:
            if not any(fnmatchcase(name, mnemonic) or fnmatchcase(mnemonic, name) for name in known - {"?"}):
                is_spelling = listed_name(mnemonic) != mnemonic
                hint = f"write {listed_name(mnemonic)}" if is_spelling else suggestion(mnemonic, known)
                yield f"{_warning(row.form)} no instruction is called {mnemonic}; {hint}".rstrip("; ")


def _warning(form: Form) -> str:
    return f"{form.place}: warning:"
