// A trial is a fork of the compiler that finishes the function and sends back its assembly.
// So a change is judged after register allocation, and one that GCC cannot compile is never made.
#pragma once
#include "edit.h"

class Trial {
  int pipe_ = -1;
  std::map<int, std::string> frequencies_;
  Json insns_;
  char *text_ = NULL;
  size_t size_ = 0, taken_ = 0;
  decltype(targetm.asm_out.final_postscan_insn) postscan_ = NULL;

  static void after_insn(FILE *file, rtx_insn *insn, rtx *operands, int count);

 public:
  std::map<int, int> tags;

  bool is_running() const { return pipe_ >= 0; }

  // In the compiler, waits for the trial and gives its answer, or null if it failed. In the trial, returns at once.
  std::string start() {
    int ends[2];
    if (pipe(ends)) return "null";
    fflush(NULL);
    pid_t child = fork();
    if (child == 0) {
      pipe_ = ends[1];
      // Nothing that the trial writes may reach the user's files or terminal.
      rlimit none = {0, 0};
      signal(SIGXFSZ, SIG_IGN);
      setrlimit(RLIMIT_FSIZE, &none);
      setrlimit(RLIMIT_CORE, &none);
      int nowhere = open("/dev/null", O_WRONLY);
      dup2(nowhere, STDOUT_FILENO);
      dup2(nowhere, STDERR_FILENO);
      atexit([] { _exit(1); });
      asm_file_name = NULL;  // After an error, GCC would remove the file.
      asm_out_file = open_memstream(&text_, &size_);
      postscan_ = targetm.asm_out.final_postscan_insn;
      targetm.asm_out.final_postscan_insn = after_insn;
      return "";
    }
    close(ends[1]);
    std::string answer;
    char buffer[1 << 16];
    for (ssize_t count; (count = read(ends[0], buffer, sizeof buffer)) > 0;) answer.append(buffer, count);
    close(ends[0]);
    int status = 1;
    if (child > 0) waitpid(child, &status, 0);
    return status == 0 && !answer.empty() ? answer : "null";
  }

  void note_frequencies() {
    basic_block bb;
    rtx_insn *insn;
    FOR_EACH_BB_FN(bb, cfun) FOR_BB_INSNS(bb, insn) frequencies_[INSN_UID(insn)] = Describer::frequency(bb);
  }

  void answer(const std::string &json) {
    FILE *out = fdopen(pipe_, "w");
    _exit(seen_error() || fputs(json.c_str(), out) < 0 || fflush(out));
  }

  // [tag or uid, frequency, assembly] for each insn.
  void finish() { answer(insns_.array()); }
};

static Trial trial;

inline void Trial::after_insn(FILE *file, rtx_insn *insn, rtx *operands, int count) {
  if (trial.postscan_) trial.postscan_(file, insn, operands, count);
  fflush(file);
  int uid = INSN_UID(insn);
  Json entry;
  entry.add(number(trial.tags.count(uid) ? trial.tags[uid] : uid));
  entry.add(trial.frequencies_.count(uid) ? trial.frequencies_[uid] : "1");
  trial.insns_.add(entry.add(quoted(std::string(trial.text_ + trial.taken_, trial.text_ + trial.size_))).array());
  trial.taken_ = trial.size_;
}
