// The GCC plugin of `egraph cc`. It shows each function to Python at up to four stages, and does what Python
// asks. Every decision is Python's.
#include "trial.h"

int plugin_is_GPL_compatible;

namespace {

Channel channel;

void give_up(const char *cause) {
  // Not a diagnostic of GCC's, which -Werror would turn into a failure.
  fprintf(stderr, "egraph: warning: %s; GCC alone compiles the rest of %s\n", cause, main_input_filename);
  channel.close();
}

// The first function connects, and sends the user's settings, which the driver left in the environment.
bool is_connected() {
  static bool tried;
  const char *path = getenv("EGRAPH_SOCKET"), *settings = getenv("EGRAPH_SETTINGS");
  if (!tried && path && settings) {
    if (channel.open(path)) channel.send(settings);
    else give_up("the optimizer does not answer");
  }
  tried = true;
  return channel.is_open();
}

// With these, control or values move in ways that blocks and liveness do not show.
bool is_eligible(function *fn) {
  bool irregular = fn->calls_setjmp || fn->has_nonlocal_label || fn->calls_eh_return || fn->can_throw_non_call_exceptions;
  return optimize && !optimize_debug && !irregular && !flag_trapv && !seen_error();
}

// Does what Python asks, until it has no more to ask. In a trial, it returns to let GCC go on.
void consult(const std::string &stage) {
  df_analyze();
  Handles handles;
  channel.send(Describer(handles).function(stage.c_str()));
  copy_ranges.clear();
  for (Words request; channel.receive(request);) {
    std::string verb = request.word();
    Editor editor(handles, request);
    if (verb == "say") {
      fputs(request.text().c_str(), stderr);
    } else if (verb == "apply") {
      std::string next_stage = request.text();
      if (editor.apply_changes() && reload_completed) cleanup_cfg(0);  // A block may now hold only a jump.
      if (!next_stage.empty()) consult(next_stage);
      return;
    } else {
      std::string answer = trial.start();
      if (trial.is_running() && verb == "recognize") trial.answer(editor.recognize());
      if (trial.is_running()) {
        editor.apply_changes();
        trial.tags = editor.tags;
        return;
      }
      channel.send(answer);
    }
  }
  give_up("the optimizer stopped");
}

void at_stage(function *fn, const char *stage) {
  if (!trial.is_running() && is_eligible(fn) && is_connected()) consult(stage);
}

struct Pass : opt_pass {
  void (*run)(function *);
  Pass(const pass_data &data, void (*run)(function *)) : opt_pass(data, g), run(run) {}
  unsigned execute(function *fn) override {
    run(fn);
    return 0;
  }
};

void add_pass(opt_pass_type type, pass_positioning_ops where, const char *other, void (*run)(function *)) {
  // A name with a star has no dump file, and so leaves the numbers of GCC's own dumps alone.
  pass_data data = {type, "*egraph", OPTGROUP_NONE, TV_NONE, 0, 0, 0, 0, 0};
  register_pass_info info = {new Pass(data, run), other, 1, where};
  register_callback("egraph", PLUGIN_PASS_MANAGER_SETUP, NULL, &info);
}

}  // namespace

int plugin_init(plugin_name_args *, plugin_gcc_version *version) {
  if (strcmp(version->basever, gcc_version.basever) || strcmp(version->datestamp, gcc_version.datestamp)) {
    fputs("egraph: warning: the plugin was built for another GCC, which compiles alone\n", stderr);
    return 0;
  }
  add_pass(GIMPLE_PASS, PASS_POS_INSERT_AFTER, LAST_GIMPLE_PASS, [](function *fn) {
    if (is_eligible(fn) && calls_helpers_for_longs() && is_connected()) mark_ranges(fn);
  });
  add_pass(RTL_PASS, PASS_POS_INSERT_AFTER, FIRST_RTL_PASS, [](function *) { markers_to_copies(); });
  add_pass(RTL_PASS, PASS_POS_INSERT_AFTER, DATAFLOW_PASS, [](function *fn) {
    if (calls_helpers_for_longs()) at_stage(fn, "helpers");
  });
  add_pass(RTL_PASS, PASS_POS_INSERT_AFTER, COMBINE_PASS, [](function *fn) { at_stage(fn, "combine"); });
  add_pass(RTL_PASS, PASS_POS_INSERT_BEFORE, LATE_PASS, [](function *fn) {
    at_stage(fn, "reloaded");
    if (trial.is_running()) trial.note_frequencies();
  });
  add_pass(RTL_PASS, PASS_POS_INSERT_AFTER, FINAL_PASS, [](function *) {
    if (trial.is_running()) trial.finish();
  });
  return 0;
}
