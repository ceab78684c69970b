"""What each construct of GCC's language means to recog, and what is refused."""

import pytest

from extract.recog.reading import recognize
from rtl.source import InputError, Source
from rtl.text.files import read

R0, R1, R2 = (f"(reg:SI {n})" for n in (100, 101, 102))
D0, D1, A0 = (f"(reg:SI {n})" for n in (0, 1, 8))


def op(n, predicate="register_operand", constraint=""):
    return f'(match_operand:SI {n} "{predicate}" "{constraint}")'


def insn(name, source, condition="", output="x", rest="", result=None):
    return f'(define_insn "{name}" [(set {result or op(0)} {source})] "{condition}" "{output}" {rest})\n'


MOVE = insn("move", op(1, "general_operand"), output="move%.l %1,%0", result=op(0, "nonimmediate_operand"))


def run(md, rtl, cpu="68020", **flags):
    return recognize(read(Source(rtl)), [Source(md, "t.md")] if md else [], cpu, flags, peepholes=True)[0]


def names(md, *insns, **more):
    return [run(md, rtl, **more)[0].pattern for rtl in insns]


def made(result):
    return [(found.kind, [x.insn for x in found.insns or ()]) for found in result.replacements]


def test_the_first_pattern_that_matches_is_the_one():
    md = insn("small", op(1, "const_int_operand"), "IN_RANGE (INTVAL (operands[1]), 0, 7)") + MOVE
    assert names(md, "(const_int 7)", "(const_int 8)", f"(neg:SI {R1})") == ["small", "move", None]


def test_a_pattern_without_a_name_has_its_place():
    assert names("\n" + insn("", op(1)), R1) == ["*t.md:2"]


def test_conditions_see_the_cpu_and_the_flags():
    md = insn("a", op(1), "TARGET_68020 && !flag_pic") + insn("b", op(1), "TARGET_COLDFIRE") + MOVE
    assert [names(md, R1, cpu=cpu)[0] for cpu in ("68030", "MC68EC000", "5475")] == ["a", "move", "b"]
    assert names(md, R1, flag_pic=1) == ["move"]


def test_c_that_is_not_understood_is_assumed_and_said():
    (result,) = run(insn("a", op(1), "mystery (operands[1])"), R1)
    assert result.pattern == "a"
    assert "mystery" in result.notes[0]
    assert names(insn("a", op(1), "mystery (operands[1]) && 0"), R1) == [None]


def test_dups_operators_and_parallels():
    md = '(define_predicate "logic" (match_code "and,ior"))'
    md += insn("twice", f"(plus:SI {op(1)} (match_dup 1))")
    md += insn("logic", f'(match_operator:SI 3 "logic" [{op(1)} {op(2)}])')
    md += f"""(define_insn "many" [(match_parallel 2 "" [(set {op(0)} {op(1)})])]
      "XVECLEN (operands[2], 0) == 2" "")"""
    both = f"(parallel [(set {R0} {R1}) (set {R2} {R1})])"
    insns = (f"({code}:SI {R1} {x})" for code, x in (("plus", R1), ("plus", R2), ("ior", R2), ("xor", R2)))
    assert names(md, *insns, both) == ["twice", None, "logic", None, "many"]


def test_a_scratch_may_be_added_as_combine_adds_it():
    md = f'(define_insn "a" [(set {op(0)} (neg:SI {op(1)})) (clobber (match_scratch:SI 2 "=d"))] "" "x")'
    (result,) = run(md, f"(neg:SI {R1})")
    assert (result.pattern, result.notes) == ("a", ("matches once it also clobbers scratch 2",))


def test_iterators_and_predicates_with_bodies():
    md = """(define_mode_iterator M [HI (SI "TARGET_68020")])
    (define_predicate "odd" (match_code "const_int") { if (INTVAL (op) & 1) return true; return false; })
    (define_insn "odd<mode>"
      [(set (match_operand:M 0 "register_operand") (match_operand:M 1 "odd"))] "" "")"""
    insns = ["(set (reg:HI 100) (const_int 3))", "(const_int 3)", "(set (reg:HI 100) (const_int 2))"]
    assert names(md, *insns) == ["oddhi", "oddsi", None]
    assert names(md, *insns, cpu="68000") == ["oddhi", None, None]


@pytest.mark.parametrize(
    ("result", "left", "right", "expected"),
    [
        (D0, D0, "(const_int 8)", (0, (), "addq.l #8,%d0", 2)),
        (D0, D0, "(const_int 9)", (1, (), "add.l #9,%d0", 6)),
        (D0, D1, D0, (1, (), "add.l %d1,%d0", 6)),
        (A0, D1, A0, (2, (), "adda.l %d1,%a0", 4)),
        (D0, D1, "(const_int 1)", (0, (1,), None, 2)),
    ],
)
def test_constraints_choose_the_alternative_its_output_and_its_attributes(result, left, right, expected):
    source = f"(plus:SI {op(1, 'general_operand', '%0,0,0')} {op(2, 'general_operand', 'I,g,r')})"
    output = "@\n addq%.l %2,%0\n add%.l %2,%0\n adda%.l %2,%0"
    md = '(define_attr "length" "" (const_int 4))'
    md += insn("add", source, "", output, '[(set_attr "length" "2,6,*")]', op(0, constraint="=d,d,a"))
    (found,) = run(md, f"(set {result} (plus:SI {left} {right}))")
    assert (
        found.alternative,
        found.reloads,
        found.asm and found.asm[0],
        found.attributes["length"],
    ) == expected


def test_an_early_clobber_may_not_share_an_input():
    md = insn("neg", f"(neg:SI {op(1, constraint='d')})", result=op(0, constraint="=&d"))
    assert [run(md, f"(set {D0} (neg:SI {x}))")[0].reloads for x in (D0, D1)] == [(0,), ()]


def test_attributes_follow_from_one_another_and_outputs_run_their_c():
    md = """(define_attr "type" "alu,load" (const_string "alu"))
    (define_attr "cost" ""
      (cond [(eq_attr "type" "!alu") (plus (const_int 1) (const_int 7))] (const_int 4)))"""
    kind = '(if_then_else (match_operand 1 "memory_operand") (const_string "load") (const_string "*"))'
    output = r"* return get_attr_cost (insn) > 4 ? \"slow %1\" : \"fast %1\";"
    md += insn("a", op(1, "general_operand"), "", output, f'[(set (attr "type") {kind})]')
    found = [run(md, f"(set {D0} {x})")[0] for x in (D1, f"(mem:SI (plus:SI {A0} (const_int 4)))")]
    assert [(x.attributes["cost"], x.asm) for x in found] == [(4, ("fast %d1",)), (8, ("slow 4(%a0)",))]


def test_an_expander_prepares_finishes_or_fails():
    md = f"""(define_expand "mulsi3" [(set {op(0)} (ashift:SI {op(1)} {op(2, "const_int_operand")}))] ""
    {{ if (INTVAL (operands[2]) == 1) {{ emit_move_insn (operands[0], operands[1]); DONE; }}
       if (exact_log2 (INTVAL (operands[2])) < 0) FAIL;
       operands[2] = GEN_INT (exact_log2 (INTVAL (operands[2]))); }})"""
    found = [made(run(md, f"(set {R0} (mult:SI {R1} (const_int {n})))")[0]) for n in (8, 1, 3)]
    insns = [[f"(set {R0} (ashift:SI {R1} (const_int 3)))"], [f"(set {R0} {R1})"], []]
    assert found == [[("expand", each)] for each in insns]


def test_an_insn_and_split_splits_only_under_both_conditions():
    md = f"""(define_insn_and_split "neg" [(set {op(0)} (neg:SI {op(1)}))] "" "#" "&& reload_completed"
      [(set (match_dup 0) (not:SI (match_dup 1)))])"""
    assert made(run(md, f"(set {R0} (neg:SI {R1}))")[0]) == []
    assert made(run(md, f"(set {D0} (neg:SI {D1}))")[0]) == [("split", [f"(set {D0} (not:SI {D1}))"])]


def test_peepholes_see_the_next_insns_and_what_is_dead():
    template = f"[(set {op(0)} {op(1)}) (set {op(2)} (match_dup 0))]"
    md = f"""(define_peephole2 {template} "peep2_reg_dead_p (2, operands[0])"
      [(set (match_dup 2) (match_dup 1))])"""
    md += f'(define_peephole {template} "" "both %1,%2")'
    block = f"(set {D0} {D1}) (set {A0} {D0})"
    assert made(run(md, f"{block} (use {A0})")[0]) == [("peephole2", [f"(set {A0} {D1})"])]
    assert [found.asm for found in run(md, block)[0].replacements] == [("both %d1,%a0",)]


def test_the_nearest_patterns_say_why_they_fail():
    md = insn("sub", f"(minus:SI {op(1)} {op(2)})") + insn(
        "add", f"(plus:SI {op(1)} {op(2)})", "TARGET_68040"
    )
    add, sub = run(md, f"(plus:SI {R1} (const_int 1))")[0].nearest
    assert add.reasons == (
        "operand 2, (const_int 1), fails register_operand",
        "its condition is false: TARGET_68040",
    )
    assert sub.reasons[0].startswith("it has minus:SI where the insn has (plus:SI")


def test_what_describes_scheduling_is_read():
    md = """(define_attr "type" "alu,branch" (const_string "alu"))
    (define_delay (eq_attr "type" "branch") [(eq_attr "type" "alu") (nil) (nil)])
    (define_function_unit "alu" 1 0 (eq_attr "type" "alu") 2 0)
    (define_automaton "a") (define_cpu_unit "u" "a")
    (define_insn_reservation "r" 1 (eq_attr "type" "alu") "u")
    (define_asm_attributes [(set_attr "type" "branch")])"""
    assert names(md + MOVE, R1) == ["move"]


def test_our_own_patterns_follow_the_cpus_tables():
    load = f"(mem:SI (plus:SI (mult:SI {R1} (const_int 4)) {R2}))"
    assert names("", load, f"(mult:SI {R1} {R2})", f"(plus:SI (const_int 1) {R2})") == [
        "load",
        "mulsi",
        "add",
    ]
    (missed,) = run("", load, cpu="68000")
    assert missed.pattern is None
    assert "has no address of the 68000" in missed.nearest[0].reasons[0]


@pytest.mark.parametrize(
    ("md", "cause"),
    [
        ('(define_isn "a" [] "" "")', "did you mean define_insn"),
        ('(define_insn "a")', "lacks its"),
        (insn("a", f"(pluss:SI {op(1)} {op(2)})"), "did you mean plus"),
        (insn("a", f"(plus:SI {op(1)})"), "lacks its"),
        (insn("a", f"(neg:INT {op(1)})"), "neither a mode nor a mode iterator"),
        (insn("a", op(0)), "operand 0 is defined twice"),
        (insn("a", op(2)), "operand 1 is missing"),
        (insn("a", "(match_dup 1)"), "not defined"),
        (insn("a", op(1), "1 +"), "C"),
        (insn("a", op(1, constraint="d,a"), result=op(0, constraint="=d")), "1 alternative"),
        (insn("a", op(1, constraint="d,a"), output="@\nx\ny\nz"), "3 lines for 2 alternatives"),
        ('(define_attr "t" "x,y" (const_string "z"))', "not a value of the attribute t"),
        ('(define_predicate "p" (match_operand 0 "p"))', "depends on itself"),
        ('(define_predicate "p" (match_code "rig"))', "not an RTL code"),
        ('(define_delay (match_test "1") [(nil)])', "three tests"),
        ('(define_reservation "r" "u")', "no unit is called u"),
    ],
)
def test_a_fault_in_the_description_is_refused_with_its_place(md, cause):
    with pytest.raises(InputError) as raised:
        run("\n" + md, R1)
    assert str(raised.value).startswith("t.md:2:")
    assert cause in str(raised.value)
