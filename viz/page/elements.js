// Text and tables. The user's text only ever enters the page as text nodes.

const FIRST_ITEMS = 100;

const byId = (id) => document.getElementById(id);

// Children that are false, 0, null or empty are left out.
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  return fill(made, ...children);
}

function fill(parent, ...children) {
  parent.replaceChildren(...children.filter(Boolean));
  return parent;
}

function button(className, text, action) {
  const made = element("button", className, text);
  made.addEventListener("click", action);
  return made;
}

const faint = (...children) => children.some(Boolean) && element("div", "faint", ...children);
const code = (...children) => element("code", "", ...children);
const mark = (word, text = word) => element("span", `mark ${word}`, text);
const counted = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : noun.endsWith("s") ? "es" : "s"}`;
const price = ([cycles, bytes]) => `${counted(cycles, "cycle")}, ${counted(bytes, "byte")}`;
const change = (a, b) => `${a[0]} → ${b[0]} cycles, ${a[1]} → ${b[1]} bytes`;

// `kindOf` gives the class of a line, by its number.
const lines = (texts, className = "", kindOf = () => "") =>
  element("pre", className, ...texts.map((line, n) => element("div", kindOf(n), line)));

const folded = (title, open, ...children) =>
  Object.assign(element("details", "", element("summary", "", title), ...children), { open });

function focusOn(target) {
  if (target.tabIndex < 0) target.tabIndex = -1;
  target.focus({ preventScroll: true });
}

// The first items, and a button for the rest. `show` gives the children of an item.
function longList(className, items, show) {
  const item = (each) => element("li", "", ...show(each));
  const list = element("ul", className, ...items.slice(0, FIRST_ITEMS).map(item));
  const showRest = () => {
    list.lastChild.remove();
    for (const each of items.slice(FIRST_ITEMS)) list.append(item(each));
    focusOn(list.children[FIRST_ITEMS]);
  };
  if (items.length > FIRST_ITEMS)
    list.append(element("li", "rest faint", `These are the first ${FIRST_ITEMS}. `, button("", `Show all ${items.length}`, showRest)));
  return list;
}

// A column is a title and a class, such as "number". Returns the rows of the body.
function fillTable(table, columns, rows) {
  const row = (tag, cells) => element("tr", "", ...cells.map((cell, n) => element(tag, columns[n][1], cell)));
  const body = element("tbody", "");
  for (const cells of rows) body.append(row("td", cells));
  fill(table, element("thead", "", row("th", columns.map(([title]) => title))), body);
  return [...body.rows];
}
