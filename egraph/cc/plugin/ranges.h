// Carries the ranges of the operands of multiplies and divides from GIMPLE to RTL.
// A marker asm holds each one through expansion, and then becomes a plain copy.
#pragma once
#include "channel.h"

const char MARKER[] = "| egraph range ";

// For the uid of each such copy, the least and greatest value as a JSON array.
static std::map<int, std::string> copy_ranges;

inline bool becomes_helper_call(gimple *statement) {
  if (!is_gimple_assign(statement)) return false;
  tree_code code = gimple_assign_rhs_code(statement);
  if (code != MULT_EXPR && code != TRUNC_DIV_EXPR && code != TRUNC_MOD_EXPR) return false;
  tree type = TREE_TYPE(gimple_assign_lhs(statement)), right = gimple_assign_rhs2(statement);
  if (TREE_CODE(type) != INTEGER_TYPE || TYPE_PRECISION(type) != 32) return false;
  return TREE_CODE(right) == SSA_NAME || (code != MULT_EXPR && !integer_pow2p(right));
}

inline void mark_operand(gimple_stmt_iterator at, int position, const int_range_max &range) {
  gimple *statement = gsi_stmt(at);
  tree operand = gimple_op(statement, position), type = TREE_TYPE(operand), copy = make_ssa_name(type);
  long long low = widest_int::from(range.lower_bound(), TYPE_SIGN(type)).to_shwi();
  long long high = widest_int::from(range.upper_bound(), TYPE_SIGN(type)).to_shwi();
  vec<tree, va_gc> *inputs = NULL, *outputs = NULL;
  vec_safe_push(inputs, build_tree_list(build_tree_list(NULL_TREE, build_string(2, "r")), operand));
  vec_safe_push(outputs, build_tree_list(build_tree_list(NULL_TREE, build_string(3, "=r")), copy));
  std::string text = MARKER + Json().add(number(low)).add(number(high)).array();
  gasm *marker = gimple_build_asm_vec(text.c_str(), inputs, outputs, NULL, NULL);
  gimple_set_location(marker, gimple_location(statement));
  SSA_NAME_DEF_STMT(copy) = marker;
  set_range(copy, range);
  gsi_insert_before(&at, marker, GSI_SAME_STMT);
  gimple_set_op(statement, position, copy);
  update_stmt(statement);
}

// A range helps if it leaves a word or, for a division, if it fixes the sign.
inline bool is_useful(const int_range_max &range, gimple *statement) {
  if (range.undefined_p() || range.varying_p()) return false;
  signop sign = TYPE_SIGN(range.type());
  widest_int low = widest_int::from(range.lower_bound(), sign), high = widest_int::from(range.upper_bound(), sign);
  bool divides = gimple_assign_rhs_code(statement) != MULT_EXPR;
  return (wi::ges_p(low, -65536) && wi::les_p(high, 65536)) || (divides && wi::ges_p(low, 0) && wi::les_p(high, INT_MAX));
}

inline void mark_ranges(function *fn) {
  struct Found { gimple_stmt_iterator at; int position; int_range_max range; };
  std::vector<Found> found;
  gimple_ranger *ranger = NULL;
  bool had_dominators = dom_info_available_p(CDI_DOMINATORS);
  basic_block bb;
  FOR_EACH_BB_FN(bb, fn)
    for (gimple_stmt_iterator at = gsi_start_bb(bb); !gsi_end_p(at); gsi_next(&at))
      for (int position = 1; position <= 2 && becomes_helper_call(gsi_stmt(at)); position++) {
        tree operand = gimple_op(gsi_stmt(at), position);
        if (TREE_CODE(operand) != SSA_NAME || SSA_NAME_OCCURS_IN_ABNORMAL_PHI(operand)) continue;
        if (!ranger) {
          calculate_dominance_info(CDI_DOMINATORS);
          ranger = enable_ranger(fn);
        }
        int_range_max range;
        if (ranger->range_of_expr(range, operand, gsi_stmt(at)) && is_useful(range, gsi_stmt(at)))
          found.push_back({at, position, range});
      }
  if (ranger) disable_ranger(fn);
  if (!had_dominators) free_dominance_info(CDI_DOMINATORS);
  for (const Found &each : found) mark_operand(each.at, each.position, each.range);
}

inline void markers_to_copies() {
  copy_ranges.clear();
  for (rtx_insn *insn = get_insns(); insn; insn = NEXT_INSN(insn)) {
    rtx marker = NONJUMP_INSN_P(insn) ? extract_asm_operands(PATTERN(insn)) : NULL_RTX;
    if (!marker || strncmp(ASM_OPERANDS_TEMPLATE(marker), MARKER, strlen(MARKER))) continue;
    copy_ranges[INSN_UID(insn)] = ASM_OPERANDS_TEMPLATE(marker) + strlen(MARKER);
    rtx set = GET_CODE(PATTERN(insn)) == PARALLEL ? XVECEXP(PATTERN(insn), 0, 0) : PATTERN(insn);
    PATTERN(insn) = gen_rtx_SET(SET_DEST(set), ASM_OPERANDS_INPUT(marker, 0));
    INSN_CODE(insn) = -1;
  }
}
