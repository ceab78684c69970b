// Shows the data that viz/pages.py wrote. The user's text only ever enters the page as text nodes.
"use strict";

const MOST_HITS = 100;
const SKETCH_DEPTH = 3;
const LARGEST_FIT = 1.6; // A small picture is not blown up to more pixels a point than this.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const shown = { block: null, story: null, classes: new Map(), chosen: null };

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function button(className, text, action) {
  const made = element("button", className, text);
  made.addEventListener("click", action);
  return made;
}

const lines = (text, className = "") =>
  element("pre", className, ...text.split("\n").map((line) => element("div", "", line)));
const mark = (word, text = word) => element("span", `mark ${word}`, text);
const counted = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : noun.endsWith("s") ? "es" : "s"}`;
const price = ([cycles, bytes]) => `${counted(cycles, "cycle")}, ${counted(bytes, "byte")}`;
const change = (a, b) => `${a[0]} → ${b[0]} cycles, ${a[1]} → ${b[1]} bytes`;

// A title that starts with # is that of a column of numbers. Returns the rows of the body.
function fillTable(table, titles, rows) {
  const row = (tag, cells) =>
    element("tr", "", ...cells.map((cell, n) => element(tag, titles[n][0] === "#" ? "number" : "", cell)));
  const body = element("tbody", "");
  for (const cells of rows) body.append(row("td", cells));
  table.replaceChildren(element("thead", "", row("th", titles.map((title) => title.replace("#", "")))), body);
  return [...body.rows];
}

// An SVG that can be dragged and zoomed, by mouse, by the buttons or by the keyboard.
class Picture {
  constructor(frame, onClick = () => {}) {
    this.frame = frame;
    let drag = null;
    frame.addEventListener("pointerdown", (event) => {
      drag = event.target.closest("svg") && { x: event.clientX, y: event.clientY, moved: false };
    });
    window.addEventListener("pointermove", (event) => {
      if (!drag || !event.buttons) return;
      const [dx, dy] = [event.clientX - drag.x, event.clientY - drag.y];
      if (!drag.moved && Math.hypot(dx, dy) < 4) return;
      drag = { x: event.clientX, y: event.clientY, moved: true };
      this.pan(dx, dy);
    });
    window.addEventListener("click", (event) => {
      if (!drag?.moved && frame.contains(event.target)) onClick(event.target);
      drag = null;
    });
    frame.addEventListener("wheel", (event) => {
      event.preventDefault();
      const box = frame.getBoundingClientRect();
      const offset = [event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2];
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), ...offset);
    }, { passive: false });
    frame.addEventListener("keydown", (event) => {
      const move = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
      const factor = { "+": 1.3, "=": 1.3, "-": 1 / 1.3 }[event.key];
      if (event.ctrlKey || event.metaKey || event.altKey || !(move || factor)) return;
      event.preventDefault();
      if (move) this.pan(...move);
      else this.zoom(factor);
    });
    window.addEventListener("resize", () => this.svg && this.place());
  }

  show(text) {
    this.svg = new DOMParser().parseFromString(text, "image/svg+xml").documentElement;
    for (const title of this.svg.querySelectorAll("title")) title.remove();
    this.size = this.svg.getAttribute("viewBox").split(" ").slice(2).map(Number);
    const buttons = [["+", () => this.zoom(1.3)], ["−", () => this.zoom(1 / 1.3)], ["Fit", () => this.fit()]];
    this.frame.replaceChildren(this.svg, element("div", "zoom", ...buttons.map((each) => button("", ...each))));
    this.fit();
  }

  fit() {
    const [width, height] = this.size;
    this.centre = [width / 2, height / 2];
    this.scale = Math.min(this.frame.clientWidth / width, this.frame.clientHeight / height, LARGEST_FIT) || 1;
    this.place();
  }

  pan(dx, dy) {
    this.centre = [this.centre[0] - dx / this.scale, this.centre[1] - dy / this.scale];
    this.place();
  }

  // The point at (x, y) from the middle of the frame stays where it is.
  zoom(factor, x = 0, y = 0) {
    this.pan(-x, -y);
    this.scale = Math.min(Math.max(this.scale * factor, 0.02), 10);
    this.pan(x, y);
  }

  reveal(part) {
    const [outer, inner] = [this.frame, part].map((each) => each.getBoundingClientRect());
    const towards = (start, end) => (outer[start] + outer[end] - inner[start] - inner[end]) / 2;
    if (inner.left < outer.left || inner.right > outer.right || inner.top < outer.top || inner.bottom > outer.bottom)
      this.pan(towards("left", "right"), towards("top", "bottom"));
  }

  place() {
    const [width, height] = [this.frame.clientWidth / this.scale, this.frame.clientHeight / this.scale];
    const corner = [this.centre[0] - width / 2, this.centre[1] - height / 2];
    this.svg.setAttribute("viewBox", [...corner, width, height].join(" "));
  }
}

const graph = new Picture(byId("graph"), (target) => {
  const number = /^[en](\d+)$/.exec(target.closest(".cluster, .node")?.id ?? "");
  if (number) choose(Number(number[1]));
});
const ruleGraph = new Picture(byId("rule-graph"));

// The e-graph

function readClass([mode, known, merged, nodes]) {
  const readNode = ([op, operands, leaf, cost, asAddress, rule, iteration, isInput, isOutput, address]) =>
    ({ op, operands, leaf, cost, asAddress, rule, iteration, isInput, isOutput, address });
  return { mode, known, merged, nodes: nodes.map(readNode) };
}

const leafOf = (number) => shown.classes.get(number).nodes.find((node) => node.leaf)?.leaf;
const operandName = (number) => leafOf(number)?.[1] ?? `e${number}`;
const nodeText = (node) => (node.leaf ? node.leaf[0] : [node.op, ...node.operands.map(operandName)].join(" "));

// A whole term, with the cheapest form of each operand.
function sketch(node, depth = SKETCH_DEPTH) {
  const operand = (number) =>
    leafOf(number) || depth === 1 ? operandName(number) : sketch(shown.classes.get(number).nodes[0], depth - 1);
  return `(${[node.op, ...node.operands.map(operand)].join(" ")})`;
}

function showIteration() {
  const iteration = Number(byId("iteration").value);
  const frame = shown.story.frames[iteration];
  shown.classes = new Map(Object.entries(frame.classes).map(([n, each]) => [Number(n), readClass(each)]));
  byId("iteration-name").textContent =
    `${iteration} of ${shown.story.frames.length - 1}` +
    (iteration === shown.story.frames.length - 1 ? ` (${shown.block.stop})` : iteration ? "" : " (the input)");
  byId("note").textContent = frame.note;
  const sum = (column) => frame.work.reduce((total, each) => total + each[column], 0);
  const whole = `Added ${counted(sum(1), "e-node")} and made ${counted(sum(2), "merge")}`;
  const parts = frame.work.map(([rule, added, merged]) =>
    [rule, added && `+${added}`, merged && `(${counted(merged, "merge")})`].filter(Boolean).join(" "));
  byId("work").replaceChildren(element("b", "", whole), parts.length ? `: ${parts.join(", ")}.` : ".");
  graph.show(frame.svg);
  search();
  choose(shown.chosen);
}

const cluster = (number) => graph.svg.getElementById(`e${number}`);

function classLink(number, text) {
  return button("link", text, () => {
    choose(number);
    if (cluster(number)) graph.reveal(cluster(number));
  });
}

function choose(number) {
  const eclass = shown.classes.get(number);
  shown.chosen = number;
  graph.svg.querySelector(".chosen")?.classList.remove("chosen");
  cluster(number)?.classList.add("chosen");
  if (!eclass) {
    const absent = number === null ? "" : `There is no e${number} in this iteration. `;
    byId("details").replaceChildren(element("p", "faint", `${absent}Click an e-class to see all its forms.`));
    return;
  }
  const table = element("table", "");
  const asAddress = (node) => (node.asAddress ? element("div", "faint", `${node.asAddress.join("/")} as address`) : "");
  const cost = (node) => element("div", "", node.cost ? node.cost.join("/") : "–", asAddress(node));
  const origin = (node) => (node.iteration ? `by ${node.rule}, iteration ${node.iteration}` : node.rule);
  fillTable(table, ["Form", "#Cycles/bytes"], eclass.nodes.map((node) => [form(node, origin(node)), cost(node)]));
  const users = [...shown.classes].filter(([, each]) => each.nodes.some((n) => n.operands.includes(number)));
  const links = users.slice(0, MOST_HITS).flatMap(([user]) => [" ", classLink(user, `e${user}`)]);
  const remarks = [eclass.known, eclass.merged && "merged in this iteration", !cluster(number) && "not drawn"];
  byId("details").replaceChildren(
    element("h3", "", `e${number}: ${eclass.mode}, ${counted(eclass.nodes.length, "form")}`),
    element("p", "faint", remarks.filter(Boolean).join("; ")),
    table,
    element("p", "faint", ...(links.length ? ["Used by", ...links, users.length > MOST_HITS ? " …" : ""] : [])),
  );
}

function form(node, origin) {
  const iteration = Number(byId("iteration").value);
  const marks = [
    node.isInput && mark("in"),
    node.isOutput && mark("out"),
    node.address && mark("ea", `ea ${node.address}`),
    iteration && node.iteration === iteration && mark("new"),
  ];
  const operands = node.operands.flatMap((number) => [" ", classLink(number, operandName(number))]);
  const term = element("code", "", node.leaf ? node.leaf[0] : node.op, ...operands, " ");
  const whole = node.operands.every(leafOf) ? [] : [element("div", "faint", element("code", "", sketch(node)))];
  return element("div", "", term, ...marks.filter(Boolean), ...whole, element("div", "faint", origin));
}

// Searches every e-class of the iteration, drawn or not. Each word must be in the same e-node.
function search() {
  const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const hits = [];
  for (const [number, eclass] of words.length ? shown.classes : []) {
    const node = eclass.nodes.find((each) => {
      const parts = [nodeText(each), each.leaf[1], `${each.op}:${eclass.mode}`, each.rule, each.address, eclass.known];
      const text = parts.join(" ").toLowerCase();
      return words.every((word) => (/^e\d+$/.test(word) ? word === `e${number}` : text.includes(word)));
    });
    if (node) hits.push([number, node]);
  }
  for (const each of graph.svg.querySelectorAll(".hit")) each.classList.remove("hit");
  const drawn = new Set(hits.map(([number]) => number).filter(cluster));
  for (const number of drawn) cluster(number).classList.add("hit");
  hits.sort(([a], [b]) => drawn.has(b) - drawn.has(a));
  const items = hits.slice(0, MOST_HITS).map(([number, node]) =>
    element("li", "", element("code", "", classLink(number, `e${number}`), ` ${nodeText(node)}`)));
  const heading = `${counted(hits.length, "e-class")} found, ${drawn.size} of them drawn`;
  byId("hits").replaceChildren(...(words.length ? [element("h3", "", heading), element("ul", "", ...items)] : []));
}

// The other sections

function showSteps(steps) {
  const figure = (key, n) => {
    const rise = n ? steps[n][key] - steps[n - 1][key] : 0;
    return `${steps[n][key]}${rise ? ` (${rise > 0 ? "+" : "−"}${Math.abs(rise)})` : ""}`;
  };
  const name = (step) => {
    const warning = element("div", "", mark("uphill"), "greedy would refuse this step");
    return element("div", "", element("b", "", step.rule), step.uphill ? warning : "");
  };
  const term = (step) => {
    if (!step.term.includes("\n")) return lines(step.term);
    const changes = step.changes.flatMap(([before, after]) => [lines(before, "faint"), lines(`⇒ ${after}`)]);
    return element("div", "", ...changes, element("details", "", element("summary", "faint", "The whole block"), lines(step.term)));
  };
  const cells = steps.map((step, n) => [String(n), figure("cycles", n), figure("bytes", n), name(step), term(step)]);
  const rows = fillTable(byId("step-table"), ["#Step", "#Cycles", "#Bytes", "Rule", "Term"], cells);
  rows.forEach((row, n) => row.classList.toggle("uphill", steps[n].uphill));
}

function showRules(rules) {
  ruleGraph.show(rules.svg);
  byId("rule-note").textContent = rules.note;
  const cells = rules.rows.map((rule) => [
    rule.name,
    rule.role,
    ...[rule.firings, rule.added, rule.merged, rule.cycle || ""].map(String),
    Object.entries(rule.fed_by).map((pair) => pair.join(" ")).join(", "),
  ]);
  const titles = ["Rule", "Role", "#Firings", "#E-nodes", "#Merges", "#Cycle", "Matches made by"];
  fillTable(byId("rule-table"), titles, cells);
}

function showListings(listings) {
  const column = (listing) => [
    element("h3", "", `${listing.title}: ${price(listing.price)}`),
    lines(listing.asm_error ? `No assembly: ${listing.asm_error}` : listing.asm.join("\n"), "asm"),
    lines(listing.rtl),
  ];
  byId("listing-columns").replaceChildren(...listings.flatMap(column));
}

function showList() {
  const opens = (block) => block.number in data.stories;
  const place = (block) =>
    opens(block) ? Object.assign(element("a", "", block.source), { href: `#${block.number}` }) : block.source;
  const cells = data.blocks.map((block) => [
    String(block.number),
    place(block),
    block.function,
    ...[0, 1].flatMap((n) => [String(block.before[n] - block.after[n]), `${block.before[n]} → ${block.after[n]}`]),
    block.stop,
  ]);
  const titles = ["#Block", "Source", "Function", "#Cycles saved", "#Cycles", "#Bytes saved", "#Bytes", "Stop"];
  fillTable(byId("blocks"), titles, cells).forEach((row, n) => {
    if (!opens(data.blocks[n])) return;
    row.className = "opens";
    row.addEventListener("click", () => (location.hash = data.blocks[n].number));
  });
  const total = (key) => [0, 1].map((n) => data.blocks.reduce((sum, block) => sum + block[key][n], 0));
  const open = data.blocks.filter(opens).length;
  byId("totals").textContent =
    `${counted(data.blocks.length, "block")} on the ${data.blocks[0].cpu}: ${change(total("before"), total("after"))}.` +
    (open < data.blocks.length ? ` The first ${open} open here; for others, give egraph viz --top N or --block N.` : "");
}

function route() {
  const alone = data.blocks.length === 1;
  const number = alone ? data.blocks[0].number : Number(location.hash.slice(1));
  const story = data.stories[number];
  byId("list").hidden = Boolean(story);
  byId("story").hidden = !story;
  byId("back").hidden = alone;
  document.title = "egraph";
  if (!story) return;
  const block = data.blocks.find((each) => each.number === number);
  Object.assign(shown, { block, story, chosen: null });
  const place = block.source + (block.function && ` in ${block.function}`);
  document.title = byId("title").textContent = `${place}: ${change(block.before, block.after)} on the ${block.cpu}`;
  byId("iteration").max = story.frames.length - 1;
  byId("iteration").value = data.iteration ?? story.frames.length - 1;
  showIteration();
  showSteps(story.steps);
  showRules(story.rules);
  showListings(story.listings);
  if (data.view === "rules") byId("rules").scrollIntoView();
  else window.scrollTo(0, 0);
}

byId("iteration").addEventListener("input", showIteration);
byId("search").addEventListener("input", search);
byId("search").addEventListener("keydown", (event) => {
  if (event.key === "Enter") byId("hits").querySelector("button")?.click();
});
for (const link of document.querySelectorAll("nav a")) {
  link.href = "#";
  link.addEventListener("click", (event) => {
    event.preventDefault();
    byId(link.dataset.section).scrollIntoView();
  });
}
window.addEventListener("hashchange", route);
showList();
route();
