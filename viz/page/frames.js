// The e-graph after each iteration, and what can be asked of it.

const SKETCH_DEPTH = 3;
const SEARCHED_MARKS = {
  in: (node) => node.isInput,
  out: (node) => node.isOutput,
  ea: (node) => node.address,
  new: (node, frame) => frame.isNew(node),
};

// viz/pages.py writes these as lists.
const readNode = ([op, operands, leaf, cost, asAddress, rule, iteration, isInput, isOutput, address, dropped]) =>
  ({ op, operands, leaf, cost, asAddress, rule, iteration, isInput, isOutput, address, dropped });

const readClass = ([number, mode, known, nodes, merges, dropped]) => ({
  number,
  mode,
  known,
  nodes: nodes.map(readNode),
  merges: merges.map(([gone, rule, node]) => ({ gone, rule, node: readNode(node) })),
  dropped: dropped.map(readNode),
});

class Frame {
  constructor({ svg, note, work, roots, classes }, iteration) {
    Object.assign(this, { svg, note, work, roots, iteration });
    this.classes = new Map(classes.map(readClass).map((eclass) => [eclass.number, eclass]));
  }

  // The last e-graph once more, with the picture of what was extracted. Nothing is new in it.
  asResult({ svg, note }) {
    return Object.assign(Object.create(this), { svg, note, isResult: true });
  }

  get hasNews() {
    return this.iteration > 0 && !this.isResult;
  }

  isNew(node) {
    return this.hasNews && node.iteration === this.iteration;
  }

  leafOf(number) {
    return this.classes.get(number).nodes.find((node) => node.leaf)?.leaf;
  }

  nameOf(number) {
    return this.leafOf(number)?.[1] ?? `e${number}`;
  }

  textOf(node) {
    return node.leaf ? node.leaf[0] : [node.op, ...node.operands.map((each) => this.nameOf(each))].join(" ");
  }

  // A whole term, with the cheapest form of each operand that does not lead back to an e-class `above` it.
  sketch(node, above) {
    const operand = (number) => {
      const inner = this.classes.get(number).nodes.find((each) => !each.operands.some((n) => above.includes(n)));
      const isEnd = this.leafOf(number) || !inner || above.length === SKETCH_DEPTH;
      return isEnd ? this.nameOf(number) : this.sketch(inner, [...above, number]);
    };
    return `(${[node.op, ...node.operands.map(operand)].join(" ")})`;
  }

  // With those that this iteration added and dropped.
  formsOf(eclass) {
    return this.hasNews ? [...eclass.nodes, ...eclass.dropped] : eclass.nodes;
  }

  // Each form with its e-class.
  pairs() {
    return [...this.classes.values()].flatMap((eclass) => this.formsOf(eclass).map((node) => [eclass, node]));
  }

  merges() {
    return [...this.classes.values()].flatMap((eclass) => eclass.merges.map((merge) => ({ ...merge, into: eclass.number })));
  }

  // Those of the output first.
  usersOf(number) {
    const uses = (eclass) => eclass.nodes.filter((node) => node.operands.includes(number));
    const rank = (eclass) => Math.max(...uses(eclass).map((node) => 2 * node.isOutput + node.isInput));
    return [...this.classes.values()].filter((eclass) => uses(eclass).length).sort((a, b) => rank(b) - rank(a));
  }

  // The statements of the code that take the value of an e-class.
  statementsWith(number) {
    const written = ([template, operands]) => template.replace(/\{(\d+)\}/g, (_, n) => this.nameOf(operands[n]));
    return [...new Set(this.roots.filter(([template, operands]) => template && operands.includes(number)).map(written))];
  }

  // Where the output has another form than the input: each such e-class, with the two forms.
  forks() {
    const given = ({ nodes }) => nodes.find((node) => node.isInput && !node.isOutput);
    return [...this.classes.values()]
      .map((eclass) => [eclass, given(eclass), eclass.nodes.find((node) => node.isOutput)])
      .filter(([, input, output]) => input && output);
  }

  // The e-nodes that have every word of a query, and were made by the rule that follows `by:`.
  // A rule's whole name needs no `by:`.
  search(query) {
    const [, terms, rule] = /^(.*?)(?:(?:^|\s)by:(.*))?$/s.exec(query.trim().toLowerCase());
    const pairs = this.pairs();
    const madeBy = (name) => {
      const isWhole = pairs.some(([, node]) => node.rule.toLowerCase() === name);
      return ([, node]) => (isWhole ? node.rule.toLowerCase() === name : node.rule.toLowerCase().includes(name));
    };
    const codes = new Set(pairs.map(([, node]) => node.op));
    const words = terms.split(/\s+/).filter(Boolean);
    const found = pairs.filter(([eclass, node]) => words.every((word) => this.has(eclass, node, word, codes)));
    if (rule !== undefined) return found.filter(madeBy(rule.trim()));
    return found.length ? found : pairs.filter(([, node]) => node.rule.toLowerCase() === terms);
  }

  // A code, a register or a number must be whole, so that `ashift` finds no `ashiftrt`, and `4` no `64`.
  has(eclass, node, given, codes) {
    const names = (node.leaf ? [node.leaf[1]] : node.operands.map((each) => this.nameOf(each))).map((name) => name.toLowerCase());
    if (names.includes(given) || node.address.toLowerCase() === given) return true;
    const [word, mode] = given.replace(/^\(+|\)+$/g, "").split(":");
    if (mode && !eclass.mode.toLowerCase().startsWith(mode)) return false;
    if (Object.hasOwn(SEARCHED_MARKS, word)) return Boolean(SEARCHED_MARKS[word](node, this));
    if (/^e\d+$/.test(word)) return word === `e${eclass.number}` || node.operands.includes(Number(word.slice(1)));
    if (/^(r|v|-)?\d+$/.test(word)) return names.includes(word);
    const op = node.leaf ? /\w+/.exec(node.leaf[0])[0] : node.op;
    if (codes.has(word)) return op === word;
    return word === eclass.mode.toLowerCase() || [op, ...names].some((name) => name.includes(word));
  }
}

// The merges that an e-class goes through, each with its iteration.
function mergesOf(number, frames) {
  const chain = [];
  for (const frame of frames) {
    const merge = frame.merges().find(({ gone }) => gone === number);
    if (!merge) continue;
    chain.push({ ...merge, iteration: frame.iteration });
    number = merge.into;
  }
  return chain;
}
