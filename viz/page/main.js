// The list of blocks, and the way from the address to what is shown. viz/pages.py wrote the data.

const data = JSON.parse(byId("data").textContent);
const isAlone = data.blocks.length === 1;
let shownBlock; // Null while the list is shown.

const fileOf = (place) => place.split("/").at(-1);

// A block opens where the flags of `egraph viz` said.
const firstView = (block) => ({
  block: isAlone ? "" : block.number,
  section: data.view === "rules" ? "rules" : "",
  iteration: data.iteration ?? "",
});

function showBlocks() {
  const opens = (block) => block.number in data.stories;
  const place = (block) => {
    const link = element(opens(block) ? "a" : "span", "", fileOf(block.place || block.source));
    return Object.assign(link, { title: block.source, id: `block-${block.number}` }, opens(block) && { href: addressOf(firstView(block)) });
  };
  const cells = data.blocks.map((block) => [
    String(block.number),
    place(block),
    block.function,
    ...[0, 1].flatMap((n) => [String(block.before[n] - block.after[n]), `${block.before[n]} → ${block.after[n]}`]),
    data.stories[block.number]?.cause?.name,
    block.stop,
  ]);
  const columns = [["Block", "number wide"], ["Source"], ["Function"], ["Cycles saved", "number saved"], ["Cycles", "number wide"],
    ["Bytes saved", "number wide"], ["Bytes", "number wide"], ["Cause", "wide"], ["Stop", "wide"]];
  fillTable(byId("block-table"), columns, cells).forEach((row, n) => {
    if (!opens(data.blocks[n])) return;
    row.className = "opens";
    row.addEventListener("click", (event) => event.target.closest("a") || row.querySelector("a").click());
  });
  const total = (key) => [0, 1].map((n) => data.blocks.reduce((sum, block) => sum + block[key][n], 0));
  const open = data.blocks.filter(opens).length;
  byId("totals").textContent =
    `${counted(data.blocks.length, "block")} on the ${data.blocks[0].cpu}: ${change(total("before"), total("after"))}.` +
    (open < data.blocks.length ? " To open one that has no link, give egraph viz --top N or --block N." : "");
}

function showStory(block, story) {
  const place = fileOf(block.place || block.source) + (block.function && ` in ${block.function}`);
  document.title = byId("title").textContent = `${place}: ${change(block.before, block.after)} on the ${block.cpu}`;
  byId("origin").textContent = [block.place, `${isAlone ? "" : `block ${block.number}, `}${block.source}`].filter(Boolean).join(" · ");
  loadExplorer(story, block);
  showWhy(story);
  showSteps(story.steps);
  showListings(story.listings);
  showRules(story.rules);
}

function goToSection(name) {
  const heading = [...document.querySelectorAll("section")].find(({ id }) => id === name)?.querySelector("h2");
  if (heading) heading.parentElement.scrollIntoView();
  else window.scrollTo(0, 0);
  focusOn(heading ?? byId("title"));
}

function route() {
  const [left, section] = [shownBlock, view.section];
  readAddress();
  const block = data.blocks.find(({ number }) => number in data.stories && (isAlone || String(number) === view.block));
  shownBlock = block ?? null;
  byId("blocks").hidden = Boolean(block);
  byId("story").hidden = !block;
  if (!block) {
    document.title = "egraph: blocks, by gain";
    if (left) byId(`block-${left.number}`).focus();
    return;
  }
  if (block !== left) showStory(block, data.stories[block.number]);
  restoreExplorer();
  ruleGraph.restore();
  remember({});
  if (block !== left || view.section !== section) goToSection(view.section);
}

window.addEventListener("click", (event) => {
  const section = event.target.dataset?.section;
  if (!section || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  remember({ section }, true);
  goToSection(section);
});
window.addEventListener("hashchange", route);
byId("back").hidden = isAlone;
if (isAlone && !location.hash) remember(firstView(data.blocks[0]));
showBlocks();
route();
