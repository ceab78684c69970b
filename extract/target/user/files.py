"""The forms of a user's files, added to a description."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase

from extract.gcc_md import grammar
from extract.gcc_md.checks import check
from extract.gcc_md.definitions import Definitions, place
from extract.target.cpus import CPU_FORMS
from extract.target.description import OWN_FORMS, PATTERN_FORMS, Description
from extract.target.timing import listed_name, read_rows
from extract.target.user.checks import check_pattern
from extract.target.user.operands import Letters
from extract.target.user.patterns import read_added
from rtl.md.read import Form, Macros
from rtl.spelling import suggestion


def add_files(description: Description, forms: Sequence[Form], macros: Macros) -> None:
    defined = Definitions(macros)
    for form in forms:
        if form.code in CPU_FORMS:
            description.cpus.add(form)
        elif form.code in ("define_insn_and_split", "define_insn_and_rewrite"):
            raise form.error(f"a {form.code} cannot be priced", "write a define_insn with its instructions")
        elif form.code not in (*OWN_FORMS, *grammar.DEFINITIONS):
            raise grammar.unknown(
                form, "a construct of a machine description", [*OWN_FORMS, *grammar.DEFINITIONS]
            )
        elif form.code not in (*PATTERN_FORMS, "define_kept"):
            defined.add(form)
    description.warnings += check(defined)
    letters, flags = Letters(defined, description.constraints), description.flag_names()
    for form in forms:
        if form.code in PATTERN_FORMS:
            description.patterns.append(pattern := read_added(form, letters, defined.attributes))
            check_pattern(pattern, description.constraints, flags)
        elif form.code == "define_kept":
            description.add(form)
    for unused in (*defined.expanders, *defined.splits, *defined.peepholes):
        cause = (
            f"only recog uses a {unused.form.code}: write an equality as a rule, a sequence as a define_insn"
        )
        description.warnings.append(f"{unused.source}: warning: {cause}")
    description.tables += [form for form in forms if form.code in ("define_timing", "define_address_timing")]


def idle_rows(description: Description, cpu: str) -> Iterator[str]:
    """Warnings about the user's tables that change nothing on this CPU."""
    lineage = description.cpus.lineage(cpu)
    tables = [table for table in description.tables if description.cpus.named(str(table.ops[0])) in lineage]
    if description.tables and not tables:
        first = description.tables[0]
        yield f"{place(first)}: warning: this table is for the {first.ops[0]}, and the CPU is the {cpu}"
    rows = [
        row
        for table in tables
        if table.code == "define_timing" and isinstance(table.ops[-1], tuple)
        for row in read_rows(table.ops[-1], table)
    ]
    if not rows:
        return
    lines = [line for pattern in description.patterns for x in pattern.alternatives for line in x.lines]
    known = {listed_name(line.mnemonic) for line in lines} | {p.text for line in lines for p in line.places}
    ours = [row for row in description.cpus[cpu].cycles.rows if not any(row.form is x.form for x in rows)]
    known |= {mnemonic for row in ours for mnemonic in row.mnemonics}
    for row in rows:
        for mnemonic in row.mnemonics:
            if not any(fnmatchcase(name, mnemonic) or fnmatchcase(mnemonic, name) for name in known - {"?"}):
                is_spelling = listed_name(mnemonic) != mnemonic
                hint = f"write {listed_name(mnemonic)}" if is_spelling else suggestion(mnemonic, known)
                yield f"{place(row.form)}: warning: no instruction is called {mnemonic}; {hint}".rstrip("; ")
