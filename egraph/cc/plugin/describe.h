// The current function as JSON: blocks, edges, liveness and insns. function.py reads it.
#pragma once
#include "ranges.h"

// What Python refers to by number or name, and gets back with its attributes.
struct Handles {
  std::vector<rtx> mems;
  std::map<std::string, rtx> symbols;
  std::map<int, rtx_insn *> insns;
  unsigned first_new_pseudo = max_reg_num();
};

class Describer {
  Handles &handles_;
  bool plain_ = true;  // Whether all of the pattern at hand could be written.

  std::string vector(rtvec items) {
    Json all;
    for (int i = 0; items && i < GET_NUM_ELEM(items); i++) all.add(expression(RTVEC_ELT(items, i)));
    return Json().add("vector", all.array()).object();
  }

  // [code, mode, flags, note, operands...]
  std::string expression(rtx x) {
    rtx_code code = GET_CODE(x);
    bool is_volatile = (MEM_P(x) || code == ASM_OPERANDS) && MEM_VOLATILE_P(x);
    Json out;
    out.add(quoted(GET_RTX_NAME(code))).add(quoted(GET_MODE_NAME(GET_MODE(x)))).add(quoted(is_volatile ? "v" : ""));
    out.add(quoted(MEM_P(x) ? number(handles_.mems.size()) : ""));
    if (MEM_P(x)) handles_.mems.push_back(x);
    switch (code) {
      case CONST_INT: return out.add(number(INTVAL(x))).array();
      case REG: return out.add(number(REGNO(x))).array();
      case MEM: return out.add(expression(XEXP(x, 0))).array();
      case SUBREG: return out.add(expression(SUBREG_REG(x))).add(number(SUBREG_BYTE(x).to_constant())).array();
      case LABEL_REF:
        handles_.insns[INSN_UID(label_ref_label(x))] = label_ref_label(x);
        return out.add(number(INSN_UID(label_ref_label(x)))).array();
      case SYMBOL_REF:
        plain_ &= symbols_are_plain() && !SYMBOL_REF_TLS_MODEL(x);
        handles_.symbols[XSTR(x, 0)] = x;
        return out.add(quoted(XSTR(x, 0))).array();
      case PARALLEL: return out.add(vector(XVEC(x, 0))).array();
      case ASM_OPERANDS: {
        Json constraints;
        for (int i = 0; i < ASM_OPERANDS_INPUT_LENGTH(x); i++) constraints.add(ASM_OPERANDS_INPUT_CONSTRAINT(x, i));
        out.add(quoted(ASM_OPERANDS_TEMPLATE(x))).add(quoted(ASM_OPERANDS_OUTPUT_CONSTRAINT(x)));
        return out.add(quoted(constraints.items)).add(vector(ASM_OPERANDS_INPUT_VEC(x))).array();
      }
      default:
        for (int i = 0; i < GET_RTX_LENGTH(code); i++)
          if (GET_RTX_FORMAT(code)[i] == 'e' && XEXP(x, i)) out.add(expression(XEXP(x, i)));
          else plain_ &= code == SCRATCH;
        return out.array();
    }
  }

  // The function that a call reaches, if a note or the call itself names it, or an insn just before.
  static const char *callee(rtx_insn *call) {
    rtx note = find_reg_note(call, REG_CALL_DECL, NULL_RTX);
    rtx target = note && XEXP(note, 0) ? XEXP(note, 0) : XEXP(XEXP(get_call_rtx_from(call), 0), 0);
    for (rtx_insn *insn = PREV_INSN(call); REG_P(target) && !NOTE_INSN_BASIC_BLOCK_P(insn); insn = PREV_INSN(insn))
      if (NONDEBUG_INSN_P(insn) && reg_set_p(target, insn)) {
        if (!single_set(insn)) break;
        note = find_reg_equal_equiv_note(insn);
        target = note ? XEXP(note, 0) : SET_SRC(single_set(insn));
      }
    return SYMBOL_REF_P(target) ? XSTR(target, 0) : "";
  }

  // An insn that may never change, whatever its pattern.
  static bool is_pinned(rtx_insn *insn) {
    if (RTX_FRAME_RELATED_P(insn) || find_reg_note(insn, REG_EH_REGION, NULL_RTX)) return true;
    if (JUMP_P(insn) && (!any_condjump_p(insn) || CROSSING_JUMP_P(insn))) return true;
    return CALL_P(insn) || (epilogue_completed && prologue_epilogue_contains(insn));
  }

  static bool is_spill(const_rtx mem) { return MEM_EXPR(mem) && MEM_EXPR(mem) == get_spill_slot_decl(false); }

  // [is a spill slot, size, base register, offset] for each mem that is one, or that may overlap one.
  static Json frame_mems(rtx_insn *insn) {
    Json all;
    subrtx_iterator::array_type array;
    FOR_EACH_SUBRTX(at, array, PATTERN(insn), NONCONST) {
      if (!MEM_P(*at)) continue;
      rtx base, offset;
      split_const(XEXP(*at, 0), &base, &offset);
      if (GET_CODE(base) == PLUS && CONST_INT_P(XEXP(base, 1))) offset = XEXP(base, 1), base = XEXP(base, 0);
      int regno = REG_P(base) ? REGNO(base) : 0;
      if (!is_spill(*at) && regno != STACK_POINTER_REGNUM && regno != HARD_FRAME_POINTER_REGNUM) continue;
      int size = GET_MODE_SIZE(GET_MODE(*at)).to_constant();
      bool is_exact = size > 1;  // A byte may be the start of a bit field.
      all.add(Json().add(number(is_spill(*at))).add(number(is_exact * size)).add(number(regno)).add(number(INTVAL(offset))).array());
    }
    return all;
  }

  std::string insn(rtx_insn *insn) {
    Json out, reads, kills, writes;
    df_ref ref;
    FOR_EACH_INSN_USE(ref, insn) {
      bool whole = DF_REF_FLAGS(ref) & (DF_REF_MW_HARDREG | DF_REF_READ_WRITE);
      int bits = whole ? 32 : GET_MODE_BITSIZE(GET_MODE(DF_REF_REAL_REG(ref))).to_constant();
      reads.add(Json().add(number(DF_REF_REGNO(ref))).add(number(bits)).array());
    }
    FOR_EACH_INSN_DEF(ref, insn) {
      writes.add(number(DF_REF_REGNO(ref)));
      if (!(DF_REF_FLAGS(ref) & (DF_REF_PARTIAL | DF_REF_CONDITIONAL))) kills.add(number(DF_REF_REGNO(ref)));
    }
    handles_.insns[INSN_UID(insn)] = insn;
    out.add("uid", number(INSN_UID(insn))).add("kind", quoted(GET_RTX_NAME(GET_CODE(insn))));
    out.add("reads", reads.array()).add("kills", kills.array()).add("writes", writes.array());
    if (INSN_HAS_LOCATION(insn) && insn_file(insn))
      out.add("file", quoted(insn_file(insn))).add("line", number(insn_line(insn)));
    if (rtx note = find_reg_note(insn, REG_ARGS_SIZE, NULL_RTX)) out.add("args_size", number(INTVAL(XEXP(note, 0))));
    if (CALL_P(insn) && RTL_CONST_CALL_P(insn) && !SIBLING_CALL_P(insn)) out.add("callee", quoted(callee(insn)));
    if (copy_ranges.count(INSN_UID(insn))) out.add("range", copy_ranges[INSN_UID(insn)]);
    if (simplejump_p(insn)) out.add("simple_jump", "1");
    Json mems = reload_completed ? frame_mems(insn) : Json();
    if (!mems.items.empty()) out.add("frame", mems.array());
    plain_ = !is_pinned(insn);
    std::string pattern = plain_ ? expression(PATTERN(insn)) : "";
    return (plain_ ? out.add("pattern", pattern) : out).object();
  }

  static std::string registers(bitmap set) {
    Json all;
    unsigned regno;
    bitmap_iterator at;
    EXECUTE_IF_SET_IN_BITMAP(set, 0, regno, at) all.add(number(regno));
    return all.array();
  }

  std::string block(basic_block bb) {
    Json insns, edges, out;
    rtx_insn *each;
    FOR_BB_INSNS(bb, each) if (NONDEBUG_INSN_P(each)) insns.add(insn(each));
    for (edge e : bb->succs) {
      const char *kind = e->flags & EDGE_COMPLEX ? "abnormal" : e->flags & EDGE_FALLTHRU ? "fall" : "jump";
      edges.add(Json().add(number(e->dest->index)).add(quoted(kind)).array());
    }
    out.add("index", number(bb->index)).add("frequency", frequency(bb));
    edge falls = find_fallthru_edge(bb->succs);
    out.add("falls", falls ? frequency(falls->count()) : "0");
    out.add("cold", number(probably_never_executed_bb_p(cfun, bb)));
    return out.add("live_out", registers(DF_LR_OUT(bb))).add("edges", edges.array()).add("insns", insns.array()).object();
  }

 public:
  explicit Describer(Handles &handles) : handles_(handles) {}

  // How often the block runs for each call of the function.
  static std::string frequency(basic_block bb) { return frequency(bb->count); }

  static std::string frequency(profile_count count) {
    bool known;
    sreal times = count.to_sreal_scale(ENTRY_BLOCK_PTR_FOR_FN(cfun)->count, &known);
    return number(known ? (times * 1000).to_int() : 1000) + "e-3";
  }

  std::string function(const char *stage) {
    Json blocks, fixed, unsaved, pointers, spills, out;
    basic_block bb;
    FOR_EACH_BB_FN(bb, cfun) blocks.add(block(bb));
    for (unsigned r = 0; r < FIRST_PSEUDO_REGISTER; r++) {
      bool framed = r == HARD_FRAME_POINTER_REGNUM && (frame_pointer_needed || !reload_completed);
      if (fixed_regs[r] || global_regs[r] || framed || (flag_pic && r == PIC_REG)) fixed.add(number(r));
      if (!df_regs_ever_live_p(r) && (is_interrupt_routine() || !default_function_abi.clobbers_full_reg_p(r))) unsaved.add(number(r));
    }
    for (unsigned r = FIRST_PSEUDO_REGISTER; r < handles_.first_new_pseudo; r++)
      if (regno_reg_rtx[r] && REG_P(regno_reg_rtx[r]) && REG_POINTER(regno_reg_rtx[r])) pointers.add(number(r));
    for (size_t n = 0; n < handles_.mems.size(); n++)
      if (is_spill(handles_.mems[n])) spills.add(number(n));
    out.add("spills", spills.array());
    rtx result = crtl->return_rtx;
    int result_bits = result && REG_P(result) ? GET_MODE_BITSIZE(GET_MODE(result)).to_constant() : 32;
    out.add("stage", quoted(stage)).add("name", quoted(current_function_name())).add("cpu", quoted(cpu_name()));
    out.add("for_size", number(optimize_function_for_size_p(cfun) != OPTIMIZE_SIZE_NO));
    out.add("fixed", fixed.array()).add("unsaved", unsaved.array()).add("pointers", pointers.array());
    out.add("next_pseudo", number(handles_.first_new_pseudo)).add("result_bits", number(result_bits));
    out.add("entry", number(single_succ(ENTRY_BLOCK_PTR_FOR_FN(cfun))->index));
    return out.add("live_at_exit", registers(DF_LR_IN(EXIT_BLOCK_PTR_FOR_FN(cfun)))).add("blocks", blocks.array()).object();
  }
};
