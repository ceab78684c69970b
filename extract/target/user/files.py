"""The forms of a user's files, added to a description."""

from collections.abc import Sequence

from extract.gcc_md import grammar
from extract.gcc_md.checks import check
from extract.gcc_md.definitions import Definitions
from extract.target.cpus import CPU_FORMS
from extract.target.description import OWN_FORMS, PATTERN_FORMS, Description
from extract.target.user.checks import check_pattern
from extract.target.user.operands import Letters
from extract.target.user.patterns import read_added
from rtl.md.forms import Form
from rtl.md.macros import Macros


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
