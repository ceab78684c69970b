// One e-class between those that use it and those that it uses. Graphviz's overview has room for only a few
// e-classes, and this can show any.

const CLOSE_FORMS = 6;
const CLOSE_USERS = 4;
const SVG = "http://www.w3.org/2000/svg";

function marksOf(frame, node) {
  return [node.isInput && mark("in"), node.isOutput && mark("out"), node.address && mark("ea", `ea ${node.address}`),
    frame.isNew(node) && mark("new")];
}

const toneOf = (frame, node) => (node.isOutput ? "out" : node.isInput ? "in" : frame.isNew(node) ? "new" : "");

// `hits` are the e-nodes that the search found.
function showCloseUp(picture, frame, eclass, hits) {
  const rows = new Map();
  const box = (of, forms, most) => {
    const rank = (node) => 4 * hits.has(node) + 2 * (node.isInput || node.isOutput) + frame.isNew(node);
    const kept = new Set([...forms].sort((a, b) => rank(b) - rank(a)).slice(0, most));
    const row = (node) => {
      const remarks = [node.cost && price(node.cost), !node.isInput && `by ${node.rule}`, node.dropped && "dropped"];
      const made = element("div", `form ${toneOf(frame, node)} ${hits.has(node) ? "hit" : ""}`, code(frame.textOf(node)), " ", ...marksOf(frame, node),
        faint(remarks.filter(Boolean).join(" · ")));
      if (of === eclass || node.operands.includes(eclass.number)) rows.set(made, node);
      return made;
    };
    const merges = frame.hasNews ? of.merges.map(({ gone }) => `e${gone}`) : [];
    const hidden = of.nodes.filter((node) => !kept.has(node)).length;
    const made = element("div", "box", element("b", "", code(`e${of.number}`)), ` ${of.mode}`, faint(of.known),
      merges.length && faint(mark("new", "merged"), `with ${merges.join(", ")}`),
      ...forms.filter((node) => kept.has(node)).map(row), hidden && faint(`and ${hidden} more`));
    made.dataset.eclass = of.number;
    return made;
  };
  const middle = box(eclass, frame.formsOf(eclass), CLOSE_FORMS);
  const isOperand = (number) => number !== eclass.number && !frame.leafOf(number);
  const below = [...new Set([...rows.values()].flatMap((node) => node.operands))].filter(isOperand);
  const operands = new Map(below.map((number) => frame.classes.get(number)).map((each) =>
    [each.number, box(each, each.nodes, below.length > CLOSE_USERS ? 1 : 2)]));
  const [users, statements] = [frame.usersOf(eclass.number), frame.statementsWith(eclass.number)];
  const tops = statements.slice(0, CLOSE_USERS).map((text) => element("div", "statement", code(text)));
  const above = users.slice(0, CLOSE_USERS).map((user) =>
    box(user, user.nodes.filter((node) => node.operands.includes(eclass.number)), 1));
  const more = users.length + statements.length - above.length - tops.length;
  const column = (title, ...boxes) => boxes.some(Boolean) && element("div", "column", faint(title), ...boxes);
  const arrows = document.createElementNS(SVG, "svg");
  picture.show(element("div", "close-up", arrows, column("Used by", ...tops, ...above, more && faint(`and ${more} more`)),
    column("", middle), column("Operands", ...operands.values())));

  for (const top of tops) drawArrow(arrows, top, middle, "");
  for (const [row, node] of rows) {
    if (above.some((user) => user.contains(row))) drawArrow(arrows, row, middle, toneOf(frame, node));
    for (const number of middle.contains(row) ? new Set(node.operands) : [])
      if (operands.has(number)) drawArrow(arrows, row, operands.get(number), toneOf(frame, node));
  }
}

function drawArrow(svg, from, to, tone) {
  const [origin, a, b] = [svg, from, to].map((each) => each.getBoundingClientRect());
  const [x0, y0, x1] = [a.right - origin.x, a.y + a.height / 2 - origin.y, b.left - origin.x];
  const y1 = Math.min(Math.max(y0, b.top + 14 - origin.y), b.bottom - 14 - origin.y);
  const bend = (x0 + x1) / 2;
  const path = document.createElementNS(SVG, "path");
  path.setAttribute("d", `M${x0} ${y0} C${bend} ${y0} ${bend} ${y1} ${x1 - 8} ${y1} H${x1 - 1} m-7 -4 l7 4 l-7 4`);
  path.setAttribute("class", tone);
  svg.append(path);
}
