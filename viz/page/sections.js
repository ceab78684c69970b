// The reason for the gain, the explanation, the code and the rules.

const LONG_TERM = 200; // Characters. Of a longer one, a step shows only what it rewrote.
const SHORT_LISTING = 8; // Lines of RTL that need no folding.
const FIRST_RULES = 10;

const ruleGraph = new Picture(byId("rule-graph"), "rule-zoom", () => {});

function sectionLink(section, text) {
  const link = element("a", "", text);
  link.dataset.section = section;
  return link;
}

function showWhy({ cause, baselines, rules }) {
  const inWords = ({ name, lost, gain, unit, also }) => [
    "The cause is ", element("b", "", name), ": without that, ",
    lost === gain ? `the whole gain of ${counted(gain, unit.slice(0, -1))} is lost.` : `${lost} of the ${gain} ${unit} gained are lost.`,
    also.length && ` It also needs ${also.join(", ")}.`,
    !rules.rows.some((rule) => (rule.added || rule.merged) && name.includes(rule.name)) &&
      element("span", "", " It happens outside the e-graph, so look for it in ", sectionLink("steps", "the steps"), "."),
  ];
  fill(byId("cause"), ...(cause ? inWords(cause) : ["Nothing cheaper was found."]));
  fill(byId("baselines"), ...baselines.map(({ title, price: cost, reason }) =>
    element("li", "", element("b", "", title), ` gives ${price(cost)}`, reason ? `: ${reason}.` : ".")));
}

function showSteps(steps) {
  const figure = (key, n) => {
    const rise = n ? steps[n][key] - steps[n - 1][key] : 0;
    return element("span", key, String(steps[n][key]), rise && element("b", "", ` ${rise > 0 ? "+" : "−"}${Math.abs(rise)}`));
  };
  const name = (step) =>
    element("div", "", element("b", "", step.rule), step.uphill && element("div", "", mark("uphill"), "greedy would refuse this step"));
  const term = (step) => {
    const whole = step.term.split("\n");
    if (whole.length === 1 && step.term.length <= LONG_TERM) return lines(whole);
    const side = (text, kind) => lines(text ? text.split("\n") : ["nothing"], "", () => kind);
    const changes = step.changes.map(([before, after]) => element("div", "change", side(before, "gone"), side(after, "come")));
    return element("div", "", ...changes, folded("All of the code", whole.length <= SHORT_LISTING && !changes.length, lines(whole)));
  };
  const cells = steps.map((step, n) => [String(n), figure("cycles", n), figure("bytes", n), name(step), term(step)]);
  const columns = [["Step", "number"], ["Cycles", "number"], ["Bytes", "number"], ["Rule", "rule"], ["Term", "term"]];
  fillTable(byId("step-table"), columns, cells).forEach((row, n) => row.classList.toggle("uphill", steps[n].uphill));
}

function showListings(listings) {
  const [input] = listings;
  const marked = ([texts, changed], listing, className) =>
    lines(texts, className, (n) => (changed.includes(n) ? (listing === input ? "gone" : "come") : ""));
  const isSame = (listing) => listing !== input && listing !== listings.at(-1) && String(listing.rtl[0]) === String(input.rtl[0]);
  const column = (listing) =>
    element("div", "listing", element("h3", "", `${listing.title}: ${price(listing.price)}`),
      listing.asm_error ? lines([`No assembly: ${listing.asm_error}`], "asm") : marked(listing.asm, listing, "asm"),
      folded("RTL", input.rtl[0].length <= SHORT_LISTING || Boolean(listing.asm_error), marked(listing.rtl, listing, "")));
  fill(byId("listing-columns"), ...listings.filter((listing) => !isSame(listing)).map(column));
  byId("same-listings").textContent = listings.filter(isSame).map(({ title }) => `${title} is the same as the input.`).join(" ");
}

function showRules(rules) {
  const svg = parsedSvg(rules.svg);
  ruleGraph.frame.style.aspectRatio = `${ruleGraph.frame.clientWidth} / ${Math.min(parseFloat(svg.style.height) + 60, ruleGraph.frame.clientWidth)}`;
  ruleGraph.show(svg);
  fill(byId("roles"), ...Object.entries(data.roles).flatMap(([role, meaning]) => [element("b", "", role), `: ${meaning}. `]));
  byId("rule-note").textContent = rules.note;
  const name = (rule) =>
    rule.added
      ? button("link", rule.name, () => {
        searchFor(`by:${rule.name}`);
        byId("classes").scrollIntoView();
        focusOn(byId("list").firstChild);
      })
      : rule.name;
  const cells = rules.rows.map((rule) => [
    name(rule),
    rule.role,
    ...[rule.cycles_saved || "", rule.bytes_saved || "", rule.firings, rule.added, rule.merged, rule.cycle || ""].map(String),
    Object.entries(rule.fed_by).map((pair) => pair.join(" ")).join(", "),
  ]);
  const columns = [["Rule", "rule"], ["Role", "role"], ["Cycles saved", "number"], ["Bytes saved", "number"],
    ["Firings", "number"], ["E\u2011nodes", "number"], ["Merges", "number"], ["Cycle", "number"], ["Matches made by", "faint feeders wide"]];
  const rows = fillTable(byId("rule-table"), columns, cells);
  rows.forEach((row, n) => {
    row.classList.toggle("out", rules.rows[n].role === "path");
    row.hidden = n >= FIRST_RULES && rules.rows[n].role !== "path";
  });
  const rest = rows.filter((row) => row.hidden);
  const onclick = () => {
    for (const row of rest) row.hidden = false;
    byId("all-rules").hidden = true;
    focusOn(rest[0]);
  };
  Object.assign(byId("all-rules"), { hidden: !rest.length, textContent: `Show all ${rows.length} rules`, onclick });
}
