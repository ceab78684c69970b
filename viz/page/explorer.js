// The section on the e-graph: the slider, the picture, a list of news or hits, and the forms of one e-class.

const OPEN_NEWS = 20; // With more, the list of an iteration starts folded, rule by rule.

// `frames` has one for each iteration, and then the result. `eclass` is the chosen one, or what it became.
const explorer = { frames: [], frame: null, eclass: null, hits: new Set(), isClose: false, stop: "" };

const graph = new Picture(byId("graph"), "zoom", (target) => {
  const number = target.closest("[data-eclass]")?.dataset.eclass;
  if (number) choose(Number(number), explorer.isClose || graph.scale < READABLE, explorer.isClose);
});

function loadExplorer(story, block) {
  const frames = story.frames.map((frame, iteration) => new Frame(frame, iteration));
  Object.assign(explorer, { frames: [...frames, frames.at(-1).asResult(story.result)], stop: block.stop });
  byId("iteration").max = frames.length;
  byId("classes").classList.toggle("empty", !frames[0].classes.size);
}

// As the address says.
function restoreExplorer() {
  byId("search").value = view.search;
  showFrame();
  graph.restore();
}

function showFrame() {
  const last = explorer.frames.length - 2;
  const place = /^\d+$/.test(view.iteration) ? Math.min(Number(view.iteration), last) : last + 1;
  explorer.frame = explorer.frames[place];
  const remark = place === 0 ? " (the input)" : place === last ? ` (${explorer.stop})` : "";
  const name = place > last ? `the result, after ${counted(last, "iteration")}` : `${place} of ${last}${remark}`;
  Object.assign(byId("iteration"), { value: place, ariaValueText: name });
  byId("iteration-name").textContent = name;
  showList();
  showChoice();
}

// The e-class that is chosen, or else the one nearest the middle, stays where it is on the screen.
function goToIteration(place) {
  const distance = (box) => Math.hypot(...graph.offsetOf(box));
  const nearest = [...graph.sheet.querySelectorAll(".cluster")].sort((a, b) => distance(a) - distance(b));
  const anchors = [graph.sheet.querySelector(".chosen"), ...nearest].filter(Boolean)
    .map((box) => [box.matches(".chosen") ? ".chosen" : `.cluster#${box.id}`, graph.offsetOf(box)]);
  remember({ section: "classes", iteration: place < explorer.frames.length - 1 ? Math.max(place, 0) : "" });
  showFrame();
  if (graph.fits) return;
  const [selector, offset] = anchors.find(([each]) => graph.sheet.querySelector(each)) ?? [".cluster, .box", []];
  const box = graph.sheet.querySelector(selector);
  if (box) graph.moveTo(box, ...offset);
}

function choose(number, zooms = true, around = view.around) {
  graph.save();
  const wasClose = explorer.isClose;
  remember({ section: "classes", class: number, around: around && number !== "" ? 1 : "" }, true);
  showChoice();
  if (explorer.isClose || wasClose) graph.fit();
  const box = graph.sheet.querySelector(".chosen");
  if (box && zooms && (!explorer.isClose || graph.scale < READABLE)) graph.zoomTo(box);
}

// Focus goes to the e-class's details if the link itself is gone.
function classLink(number, text = `e${number}`) {
  const link = button("link", text, () => {
    choose(number);
    if (link.isConnected) link.scrollIntoView({ block: "nearest" });
    else focusOn(byId("details").firstChild);
    byId("graph").scrollIntoView({ block: "nearest" });
  });
  return link;
}

function iterationLink(iteration) {
  return button("link", `iteration ${iteration}`, () => {
    goToIteration(iteration);
    focusOn(byId("details").firstChild);
  });
}

function searchFor(query) {
  remember({ section: "classes", search: query });
  if (byId("search").value !== query) byId("search").value = query;
  showList();
  showChoice();
}

// The picture and the details

function showChoice() {
  const { frame, frames } = explorer;
  const asked = /^\d+$/.test(view.class) ? Number(view.class) : null;
  const merges = asked === null ? [] : mergesOf(asked, frames.slice(0, -1));
  const past = merges.filter(({ iteration }) => iteration <= frame.iteration);
  const eclass = (explorer.eclass = frame.classes.get(past.at(-1)?.into ?? asked));
  const overview = parsedSvg(frame.svg);
  for (const part of overview.querySelectorAll(".cluster, .node[id^=n]")) part.dataset.eclass = part.id.slice(1);
  const isDrawn = Boolean(eclass && overview.getElementById(`e${eclass.number}`));
  explorer.isClose = Boolean(eclass && (view.around || !isDrawn));
  if (explorer.isClose) showCloseUp(graph, frame, eclass, explorer.hits);
  else graph.show(overview);
  graph.place();
  markBoxes();
  byId("note").textContent = explorer.isClose ? `e${eclass.number} and its neighbours. Click one to go there.` : frame.note;
  Object.assign(byId("around"), {
    hidden: !eclass,
    textContent: explorer.isClose ? "← Overview" : `Around e${eclass?.number}`,
    onclick: () => {
      choose(isDrawn ? asked : "", false, !explorer.isClose);
      focusOn(graph.frame);
    },
  });
  const fate = (merge) => element("p", "fate", `e${merge.gone} ${past.includes(merge) ? "became" : "will become"} `,
    classLink(merge.into), " in ", iterationLink(merge.iteration), `, by ${merge.rule}.`);
  fill(byId("details"), ...(eclass ? details(eclass, merges.slice(0, past.length + 1).map(fate)) : absence(asked, merges)));
  byId("details").scrollTop = 0;
}

// A box of the overview is marked if any of its forms is a hit, since it draws only some of them.
function markBoxes() {
  for (const box of graph.sheet.querySelectorAll(".cluster, .box")) {
    const eclass = explorer.frame.classes.get(Number(box.dataset.eclass));
    box.classList.toggle("hit", box.matches(".cluster") && explorer.frame.formsOf(eclass).some((node) => explorer.hits.has(node)));
    box.classList.toggle("chosen", eclass === explorer.eclass);
  }
}

function absence(number, merges) {
  if (number === null) return [element("p", "faint", "Click an e-class to see all its forms.")];
  const made = explorer.frames.find((frame) => frame.classes.has(number)) ?? merges[0];
  return [element("p", "", ...(made ? [`e${number} is made in `, iterationLink(made.iteration), "."] : [`There is no e${number}.`]))];
}

function details(eclass, fates) {
  const { frame } = explorer;
  const forms = frame.formsOf(eclass);
  const extracted = eclass.nodes.filter((node) => node.isOutput);
  const cost = (node) =>
    element("div", "", !node.dropped && (node.cost ? node.cost.join("/") : "–"), node.asAddress && faint(`${node.asAddress.join("/")} as address`));
  const table = element("table", "");
  const rows = fillTable(table, [["Form"], ["Cycles/bytes", "number"]], forms.map((node) => [form(eclass, node), cost(node)]));
  rows.forEach((row, n) => (row.className = `${toneOf(frame, forms[n])} ${explorer.hits.has(forms[n]) ? "hit" : ""}`));
  const merged = ({ gone, rule, node }) =>
    element("p", "", mark("new", "merged"), `with e${gone}, `, code(frame.textOf(node)), `, by ${rule}.`);
  const [users, statements] = [frame.usersOf(eclass.number), frame.statementsWith(eclass.number)];
  return [
    element("h3", "", `e${eclass.number}: ${eclass.mode}, ${counted(eclass.nodes.length, "form")}`,
      forms.length > eclass.nodes.length && ` and ${forms.length - eclass.nodes.length} dropped`),
    faint(eclass.known),
    ...fates,
    ...(frame.hasNews ? eclass.merges.map(merged) : []),
    table,
    faint("A cost is an estimate for the whole value in a register, with its operands.",
      eclass.nodes.some((node) => !node.cost) && " – means that no instruction computes that form."),
    extracted.length && !extracted.includes(eclass.nodes[0]) &&
      faint("The extractor prices the code as a whole, where values are shared, so it need not take the first form."),
    extracted.length > 1 &&
      faint("The output uses this value in several places, each in the form that is cheapest there."),
    users.length + statements.length && element("h4", "", "Used by"),
    ...statements.map((text) => element("div", "", code(text))),
    longList("inline", users, ({ number }) => [classLink(number)]),
  ];
}

function form(eclass, node) {
  const { frame } = explorer;
  const operands = node.operands.flatMap((number) => [" ", classLink(number, frame.nameOf(number))]);
  return element("div", "", code(node.leaf ? node.leaf[0] : node.op, ...operands, " "), ...marksOf(frame, node),
    !node.operands.every((number) => frame.leafOf(number)) && faint(code(frame.sketch(node, [eclass.number]))),
    faint(node.iteration ? `by ${node.rule}, iteration ${node.iteration}` : node.rule, node.dropped && `; dropped: ${node.dropped}`));
}

// The list

function showList() {
  const { frame } = explorer;
  const found = view.search.trim() ? frame.search(view.search) : null;
  explorer.hits = new Set(found?.map(([, node]) => node));
  fill(byId("list"), ...(found ? hitList(found) : frame.isResult ? forkList() : newsList()));
  byId("list").scrollTop = 0;
}

const formItem = ([eclass, node]) => [
  code(classLink(eclass.number), ` ${explorer.frame.textOf(node)} `),
  ...marksOf(explorer.frame, node),
  node.dropped && faint(`dropped: ${node.dropped}`),
];

function hitList(found) {
  const named = /^e(\d+)$/i.exec(view.search.trim())?.[1];
  const rank = ([eclass, node]) => 4 * (String(eclass.number) === named) + 2 * node.isOutput + node.isInput;
  const classes = new Set(found.map(([eclass]) => eclass));
  const heading = `${counted(found.length, "e-node")} found, in ${counted(classes.size, "e-class")}`;
  const elsewhere = named && !explorer.frame.classes.has(Number(named));
  return [
    element("h3", "", heading),
    elsewhere && element("p", "", classLink(Number(named), `What of e${named}?`)),
    !found.length && faint("Try a code (mult), an operand (r101, 4), a mode (plus:HI), a mark (out, new) or a rule (by:linear)."),
    longList("hits", found.sort((a, b) => rank(b) - rank(a)), formItem),
  ];
}

function forkList() {
  const { frame } = explorer;
  const saving = ([, input, output]) => (input.cost && output.cost ? input.cost[0] - output.cost[0] : 0);
  const forks = frame.forks().sort((a, b) => saving(b) - saving(a));
  const item = ([eclass, input, output]) => [
    code(classLink(eclass.number), ` ${frame.textOf(input)} → ${frame.textOf(output)} `),
    faint(output.iteration ? `by ${output.rule}` : "which the input has elsewhere"),
  ];
  return [
    element("h3", "", forks.length ? `Another form is extracted in ${counted(forks.length, "e-class")}` : "The input's own forms are extracted"),
    longList("forks", forks, item),
    faint("Move the slider to see what each iteration added and merged."),
  ];
}

function newsList() {
  const { frame } = explorer;
  if (!frame.hasNews) return [element("h3", "", "The input, before any rule")];
  const [added, merges] = [frame.pairs().filter(([, node]) => frame.isNew(node)), frame.merges()];
  const mergeItem = ({ gone, into, node }) =>
    [mark("new", "merged"), code(classLink(gone), ` (${frame.textOf(node)}) into `, classLink(into))];
  const total = (column) => frame.work.reduce((sum, each) => sum + each[column], 0);
  const ofRule = ([rule, grown, merged]) => {
    const own = added.filter(([, node]) => node.rule === rule).sort(([, a], [, b]) => b.isOutput - a.isOutput);
    const counts = [grown && `+${grown}`, merged && counted(merged, "merge")].filter(Boolean).join(", ");
    return folded(element("span", "", element("b", "", rule), ` ${counts} `, own[0]?.[1].isOutput && mark("out")),
      total(1) + total(2) <= OPEN_NEWS,
      longList("merges", merges.filter((merge) => merge.rule === rule), mergeItem), longList("added", own, formItem));
  };
  return [element("h3", "", `Added ${counted(total(1), "e-node")} and made ${counted(total(2), "merge")}`), ...frame.work.map(ofRule)];
}

byId("iteration").addEventListener("input", (event) => goToIteration(Number(event.target.value)));
byId("search").addEventListener("input", (event) => searchFor(event.target.value));
byId("search").addEventListener("keydown", (event) => {
  if (event.key === "Enter") byId("list").querySelector(".link")?.click();
});
window.addEventListener("keydown", (event) => {
  if (byId("story").hidden || event.target === byId("search") || event.metaKey || event.ctrlKey !== event.altKey) return;
  const step = { "[": -1, "]": 1 }[event.key];
  if (step) goToIteration(Number(byId("iteration").value) + step);
  else if (event.key === "/") byId("search").focus();
  else if (event.key === "Escape" && view.class) choose("");
  else return;
  event.preventDefault();
  if (document.activeElement === document.body || document.activeElement.hidden) focusOn(graph.frame);
});
