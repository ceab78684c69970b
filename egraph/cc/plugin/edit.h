// Builds the insns that Python sends, and puts them in the place of GCC's. edits.py writes the requests.
#pragma once
#include "describe.h"

class Editor {
  Handles &handles_;
  Words &in_;
  std::map<unsigned, rtx> new_pseudos_;

  machine_mode mode() {
    std::string name = in_.word();
    for (int m = 0; m < NUM_MACHINE_MODES; m++)
      if (name == GET_MODE_NAME(m)) return (machine_mode) m;
    return VOIDmode;
  }

  rtx reg(machine_mode mode, unsigned regno) {
    if (regno < FIRST_PSEUDO_REGISTER) return gen_rtx_REG(mode, regno);
    rtx &found = regno < handles_.first_new_pseudo ? regno_reg_rtx[regno] : new_pseudos_[regno];
    return found ? found : found = gen_reg_rtx(mode);
  }

  rtx mem(machine_mode mode) {
    bool is_volatile = in_.integer();
    long long handle = in_.integer();
    rtx address = expression(), old = handle < 0 ? NULL_RTX : handles_.mems.at(handle);
    rtx x = gen_rtx_MEM(mode, address);
    if (old && GET_MODE(old) == mode) MEM_COPY_ATTRIBUTES(x, old);
    // The new address may be right only under a guard, above which GCC must not move the access.
    MEM_NOTRAP_P(x) = old && MEM_NOTRAP_P(old) && rtx_equal_p(address, XEXP(old, 0));
    MEM_VOLATILE_P(x) = is_volatile;
    return x;
  }

  rtx expression() {
    std::string name = in_.word();
    int code = 0;
    while (code < NUM_RTX_CODE && name != GET_RTX_NAME(code)) code++;
    machine_mode m = mode();
    switch (code) {
      case CONST_INT: return GEN_INT(in_.integer());
      case PC: return pc_rtx;
      case REG: return reg(m, in_.integer());
      case MEM: return mem(m);
      case SYMBOL_REF: return handles_.symbols.at(in_.text());
      case LABEL_REF: return gen_rtx_LABEL_REF(m, handles_.insns.at(in_.integer()));
      case ASM_OPERANDS: return inline_asm();
      case PARALLEL: {
        rtvec parts = rtvec_alloc(in_.integer());
        for (int i = 0; i < GET_NUM_ELEM(parts); i++) RTVEC_ELT(parts, i) = expression();
        return gen_rtx_PARALLEL(m, parts);
      }
      case SUBREG: {
        rtx inner = expression();
        return gen_rtx_raw_SUBREG(m, inner, in_.integer());
      }
    }
    gcc_assert(code < NUM_RTX_CODE);
    rtx x = rtx_alloc((rtx_code) code);
    PUT_MODE(x, m);
    for (int i = 0; i < GET_RTX_LENGTH(code); i++) XEXP(x, i) = expression();
    return x;
  }

  // A whole pattern: the text, whether it is volatile, then the inputs, the labels and the outputs.
  rtx inline_asm() {
    const char *text = ggc_strdup(in_.text().c_str());
    bool is_volatile = in_.integer();
    int count = in_.integer();
    rtvec inputs = rtvec_alloc(count), constraints = rtvec_alloc(count);
    for (int i = 0; i < count; i++) {
      const char *constraint = ggc_strdup(in_.text().c_str());
      rtx input = RTVEC_ELT(inputs, i) = expression();
      RTVEC_ELT(constraints, i) = gen_rtx_ASM_INPUT_loc(GET_MODE(input), constraint, UNKNOWN_LOCATION);
    }
    rtvec labels = rtvec_alloc(count = in_.integer());
    for (int i = 0; i < count; i++) RTVEC_ELT(labels, i) = expression();
    auto operands = [&](machine_mode m, const char *constraint, int index) {
      rtx x = gen_rtx_ASM_OPERANDS(m, text, constraint, index, inputs, constraints, labels, UNKNOWN_LOCATION);
      MEM_VOLATILE_P(x) = is_volatile;
      return x;
    };
    rtvec sets = rtvec_alloc(count = in_.integer());
    for (int i = 0; i < count; i++) {
      const char *constraint = ggc_strdup(in_.text().c_str());
      rtx output = expression();
      RTVEC_ELT(sets, i) = gen_rtx_SET(output, operands(GET_MODE(output), constraint, i));
    }
    return count > 1 ? gen_rtx_PARALLEL(VOIDmode, sets) : count ? RTVEC_ELT(sets, 0) : operands(VOIDmode, "", 0);
  }

  static bool mentions(const_rtx x, bitmap registers) {
    subrtx_iterator::array_type array;
    FOR_EACH_SUBRTX(at, array, x, NONCONST)
      for (unsigned r = REG_P(*at) ? REGNO(*at) : 0; REG_P(*at) && r < END_REGNO(*at); r++)
        if (bitmap_bit_p(registers, r)) return true;
    return false;
  }

  static void unbind(rtx_insn *insn) {
    INSN_VAR_LOCATION_LOC(insn) = gen_rtx_UNKNOWN_VAR_LOC();
    df_insn_rescan(insn);
  }

  // The new insns come before all the old ones, so a binding between those sees only final values.
  static void unbind_inside(rtx_insn *first, rtx_insn *last) {
    auto_bitmap written_later;
    for (rtx_insn *insn = last; insn != first; insn = PREV_INSN(insn)) {
      df_ref ref;
      if (DEBUG_BIND_INSN_P(insn)) {
        if (mentions(PATTERN(insn), written_later) || contains_mem_rtx_p(INSN_VAR_LOCATION_LOC(insn))) unbind(insn);
      } else if (NONDEBUG_INSN_P(insn))
        FOR_EACH_INSN_DEF(ref, insn) bitmap_set_bit(written_later, DF_REF_REGNO(ref));
    }
  }

  // Drops what notes and debug insns say of registers that no longer hold what they did.
  static void forget(rtx_insn *from, rtx_insn *end, bitmap lost) {
    for (rtx_insn *insn = from; insn != end; insn = NEXT_INSN(insn))
      if (DEBUG_BIND_INSN_P(insn) && mentions(PATTERN(insn), lost)) unbind(insn);
      else if (NONDEBUG_INSN_P(insn))
        for (reg_note kind : {REG_EQUAL, REG_EQUIV})
          if (rtx note = find_reg_note(insn, kind, NULL_RTX))
            if (mentions(XEXP(note, 0), lost)) remove_note(insn, note);
  }

  static void note_steps(rtx_insn *insn) {
    remove_reg_equal_equiv_notes(insn);
    while (rtx note = find_reg_note(insn, REG_INC, NULL_RTX)) remove_note(insn, note);
    subrtx_var_iterator::array_type array;
    FOR_EACH_SUBRTX_VAR(at, array, PATTERN(insn), NONCONST)
      if (auto_inc_p(*at) && XEXP(*at, 0) != stack_pointer_rtx) add_reg_note(insn, REG_INC, XEXP(*at, 0));
  }

  // One new insn: its tag, the old insn whose place in the source it takes, its notes and its pattern.
  void add(rtx_insn *first, rtx_insn *last) {
    int tag = in_.integer();
    bool is_jump = in_.integer();
    rtx_insn *origin = handles_.insns.at(in_.integer()), *insn = last;
    bool is_origin = in_.integer();
    long long args_size = in_.integer();
    rtx pattern = expression();
    if (is_jump) {
      PATTERN(insn) = pattern;
      INSN_CODE(insn) = -1;
      df_insn_rescan(insn);
    } else
      insn = emit_insn_before_setloc(pattern, first, INSN_LOCATION(origin));
    note_steps(insn);
    if (rtx note = is_origin ? find_reg_note(origin, REG_EQUIV, NULL_RTX) : NULL_RTX)
      add_reg_note(insn, REG_EQUIV, XEXP(note, 0));
    if (args_size >= 0) add_reg_note(insn, REG_ARGS_SIZE, GEN_INT(args_size));
    tags[INSN_UID(insn)] = tag;
  }

  // A change without old insns: its place, the registers that all of its block loses, and the new insns.
  void insert() {
    basic_block bb = BASIC_BLOCK_FOR_FN(cfun, in_.integer());
    int before = in_.integer();
    if (in_.integer()) bb = split_edge(find_fallthru_edge(bb->succs));
    auto_bitmap lost;
    for (int count = in_.integer(); count; count--) bitmap_set_bit(lost, in_.integer());
    forget(BB_HEAD(bb), NEXT_INSN(BB_END(bb)), lost);
    int count = in_.integer();
    if (!count) return;
    rtx_insn *next = before ? handles_.insns.at(before) : emit_insn_after_noloc(gen_rtx_USE(VOIDmode, const0_rtx), BB_END(bb), bb);
    while (count--) add(next, next);
    if (!before) delete_insn(next);
  }

 public:
  // For the uid of each new insn, the name that Python gave it.
  std::map<int, int> tags;

  Editor(Handles &handles, Words &in) : handles_(handles), in_(in) {}

  // Each change is the old insns, the registers whose values it loses, and the new insns. Gives their number.
  int apply_changes() {
    auto_bitmap lost_pseudos;
    const int all = in_.integer();
    for (int changes = all; changes; changes--) {
      std::vector<rtx_insn *> old(in_.integer());
      if (old.empty()) {
        insert();
        continue;
      }
      for (rtx_insn *&insn : old) insn = handles_.insns.at(in_.integer());
      auto_bitmap lost;
      for (int count = in_.integer(); count; count--) bitmap_set_bit(lost, in_.integer());
      unbind_inside(old.front(), old.back());
      forget(old.front(), NEXT_INSN(BB_END(BLOCK_FOR_INSN(old.front()))), lost);
      if (!reload_completed) bitmap_ior_into(lost_pseudos, lost);
      for (int count = in_.integer(); count; count--) add(old.front(), old.back());
      for (rtx_insn *insn : old)
        if (!JUMP_P(insn)) delete_insn(insn);
    }
    if (!bitmap_empty_p(lost_pseudos)) forget(get_insns(), NULL, lost_pseudos);
    if (all && reload_completed) {  // Output routines overwrite a register that a note says is dead.
      df_note_add_problem();
      df_analyze();
    }
    return all;
  }

  // For each pattern, whether it is an insn of GCC's here.
  std::string recognize() {
    Json verdicts;
    for (int count = in_.integer(); count; count--) {
      bool is_jump = in_.integer();
      rtx pattern = expression();
      start_sequence();
      rtx_insn *insn = is_jump ? emit_jump_insn(pattern) : emit_insn(pattern);
      end_sequence();
      verdicts.add(number(!insn_invalid_p(insn, false)));
    }
    return verdicts.array();
  }
};
