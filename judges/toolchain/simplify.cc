// A GCC plugin that asks GCC itself about RTL text, one expression a line.
// Each line of $ORACLE_IN gets one tab-separated line in $ORACLE_OUT:
//   the expression rebuilt bottom-up through simplify_gen_*,
//   and, for a mem, whether the address as written is legitimate (else "-").
// A set is not simplified: its second field says whether GCC recognizes it.
#define INCLUDE_STRING
#define INCLUDE_MAP
#include "gcc-plugin.h"
#include "backend.h"
#include "rtl.h"
#include "tree.h"
#include "memmodel.h"
#include "emit-rtl.h"
#include "insn-config.h"
#include "recog.h"
#include "regs.h"
#include "stringpool.h"
#include "context.h"
#include "tree-pass.h"

int plugin_is_GPL_compatible;

namespace {

struct Reader {
  const char *at;
  bool simplify;
  std::map<std::string, rtx> regs;
  machine_mode written_mode;  // Of the expression just read: folding to a constant loses it.

  void skip() { while (*at == ' ') at++; }
  std::string word() {
    skip();
    const char *start = at;
    while (*at && !strchr(" ()\n", *at)) at++;
    return std::string(start, at);
  }
  void expect(char c) {
    skip();
    if (*at++ != c) { fprintf(stderr, "oracle: expected '%c' before: %s\n", c, at - 1); exit(2); }
  }
  long long number() { return strtoll(word().c_str(), NULL, 0); }

  rtx expression() {
    expect('(');
    std::string head = word();
    std::string name = head.substr(0, head.find_first_of("/:"));
    machine_mode mode = VOIDmode;
    size_t colon = head.find(':');
    for (int m = 0; colon != std::string::npos && m < NUM_MACHINE_MODES; m++)
      if (head.substr(colon + 1) == GET_MODE_NAME(m)) mode = (machine_mode) m;
    rtx_code code = UNKNOWN;
    for (int c = 0; c < NUM_RTX_CODE; c++)
      if (name == GET_RTX_NAME(c)) code = (rtx_code) c;
    rtx x = body(code, mode, head);
    expect(')');
    written_mode = mode;
    return x;
  }

  rtx body(rtx_code code, machine_mode mode, const std::string &head) {
    bool pointer = head.find("/f") != std::string::npos;
    if (code == CONST_INT) return GEN_INT(number());
    if (code == PC) return pc_rtx;
    if (code == LABEL_REF) { word(); return gen_rtx_LABEL_REF(mode, gen_label_rtx()); }
    if (code == SYMBOL_REF) {
      std::string quoted = word();
      return gen_rtx_SYMBOL_REF(mode, IDENTIFIER_POINTER(get_identifier(quoted.substr(1, quoted.size() - 2).c_str())));
    }
    if (code == REG) {
      std::string n = word();
      rtx &reg = regs[head + n];
      if (!reg) { reg = gen_raw_REG(mode, atoi(n.c_str())); REG_POINTER(reg) = pointer; }
      return reg;
    }
    if (code == PARALLEL) {  // Of two sets.
      expect('[');
      rtx first = expression(), second = expression();
      expect(']');
      return gen_rtx_PARALLEL(mode, gen_rtvec(2, first, second));
    }
    if (code == CONST) {  // Simplifying the sum inside would wrap it in a second const.
      bool outside = simplify;
      simplify = false;
      rtx inner = expression();
      simplify = outside;
      return gen_rtx_CONST(mode, inner);
    }
    rtx a = expression();
    machine_mode a_mode = written_mode;
    if (code == MEM) {
      rtx mem = gen_rtx_MEM(mode, a);
      MEM_VOLATILE_P(mem) = head.find("/v") != std::string::npos;
      MEM_POINTER(mem) = pointer;
      return mem;
    }
    if (code == SUBREG) {
      int byte = number();
      rtx x = simplify ? simplify_gen_subreg(mode, a, a_mode, byte) : NULL_RTX;
      return x ? x : gen_rtx_raw_SUBREG(mode, a, byte);
    }
    // GCC knows a push by the one rtx that stands for the stack pointer.
    if (!simplify && code == PRE_DEC && REG_P(a) && REGNO(a) == STACK_POINTER_REGNUM) a = stack_pointer_rtx;
    if (GET_RTX_CLASS(code) == RTX_AUTOINC || code == STRICT_LOW_PART) return gen_rtx_fmt_e(code, mode, a);
    if (GET_RTX_CLASS(code) == RTX_UNARY) {
      machine_mode inner = a_mode == VOIDmode ? mode : a_mode;
      return simplify ? simplify_gen_unary(code, mode, a, inner) : gen_rtx_fmt_e(code, mode, a);
    }
    rtx b = expression();
    if (GET_RTX_LENGTH(code) == 3) {
      rtx c = expression();
      return simplify ? simplify_gen_ternary(code, mode, a_mode, a, b, c) : gen_rtx_fmt_eee(code, mode, a, b, c);
    }
    if (!simplify) return gen_rtx_fmt_ee(code, mode, a, b);
    if (GET_RTX_CLASS(code) == RTX_COMPARE || GET_RTX_CLASS(code) == RTX_COMM_COMPARE)
      return simplify_gen_relational(code, mode, a_mode == VOIDmode ? written_mode : a_mode, a, b);
    return simplify_gen_binary(code, mode, a, b);
  }
};

void write(FILE *out, rtx x) {
  rtx_code code = GET_CODE(x);
  fprintf(out, "(%s", GET_RTX_NAME(code));
  if (MEM_P(x) && MEM_VOLATILE_P(x)) fputs("/v", out);
  if ((REG_P(x) && REG_POINTER(x)) || (MEM_P(x) && MEM_POINTER(x))) fputs("/f", out);
  if (GET_MODE(x) != VOIDmode) fprintf(out, ":%s", GET_MODE_NAME(GET_MODE(x)));
  if (code == CONST_INT) fprintf(out, " %lld", (long long) INTVAL(x));
  else if (code == REG) fprintf(out, " %u", REGNO(x));
  else if (code == SYMBOL_REF) fprintf(out, " \"%s\"", XSTR(x, 0));
  else
    for (int i = 0; i < GET_RTX_LENGTH(code); i++)
      if (GET_RTX_FORMAT(code)[i] == 'e') { fputc(' ', out); write(out, XEXP(x, i)); }
  if (code == SUBREG) fprintf(out, " %d", (int) SUBREG_BYTE(x).to_constant());
  fputc(')', out);
}

// After reload, the operands must meet the constraints too.
bool is_insn(rtx set) {
  reload_completed = getenv("ORACLE_RELOADED") != NULL;
  if (reload_completed && !reg_renumber) reg_renumber = (short *) memset(XNEWVEC(short, 1024), -1, 2048);
  init_recog();
  start_sequence();
  rtx_insn *insn = GET_CODE(set) == SET && SET_DEST(set) == pc_rtx ? emit_jump_insn(set) : emit_insn(set);
  end_sequence();
  return !insn_invalid_p(insn, false);
}

const pass_data oracle_data = {RTL_PASS, "*oracle", OPTGROUP_NONE, TV_NONE, 0, 0, 0, 0, 0};

struct Oracle : rtl_opt_pass {
  Oracle() : rtl_opt_pass(oracle_data, g) {}
  unsigned execute(function *) override {
    while (max_reg_num() < 1024) gen_reg_rtx(SImode);
    FILE *in = fopen(getenv("ORACLE_IN"), "r"), *out = fopen(getenv("ORACLE_OUT"), "w");
    char *line = NULL;
    size_t size = 0;
    while (getline(&line, &size, in) > 0) {
      Reader as_written = {line, false, {}, VOIDmode}, simplified = {line, true, {}, VOIDmode};
      rtx x = as_written.expression();
      if (GET_CODE(x) == SET || GET_CODE(x) == PARALLEL) {
        fprintf(out, "\t%s\n", is_insn(x) ? "legal" : "illegal");
        fflush(out);
        continue;
      }
      write(out, simplified.expression());
      fprintf(out, "\t%s\n", !MEM_P(x) ? "-" : memory_address_p(GET_MODE(x), XEXP(x, 0)) ? "legal" : "illegal");
      fflush(out);  // If the next line crashes GCC, the answers so far show which it was.
    }
    fclose(out);
    exit(0);
  }
};

}  // namespace

int plugin_init(plugin_name_args *plugin, plugin_gcc_version *) {
  static register_pass_info info = {new Oracle, "combine", 1, PASS_POS_INSERT_AFTER};
  register_callback(plugin->base_name, PLUGIN_PASS_MANAGER_SETUP, NULL, &info);
  return 0;
}
