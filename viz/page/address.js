// All that the reader has chosen is in the address, as in #block=19&iteration=2&class=7.

const VIEW_KEYS = ["block", "section", "iteration", "search", "class", "around", "zoom", "rule-zoom"];

// Each value is a string, which is empty if nothing is chosen.
const view = {};

function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  for (const key of VIEW_KEYS) view[key] = given.get(key) ?? "";
}

function addressOf(state) {
  const pairs = Object.entries(state).filter(([, value]) => value !== "");
  return `#${new URLSearchParams(pairs)}`.replaceAll("%2C", ",");
}

// The browser's Back button undoes a change that `isStep`.
function remember(changes, isStep = false) {
  for (const [key, value] of Object.entries(changes)) view[key] = String(value);
  for (const link of document.querySelectorAll("[data-section]"))
    link.href = addressOf({ ...view, section: link.dataset.section });
  const address = addressOf(view);
  if (address === (location.hash || "#")) return;
  try {
    history[isStep ? "pushState" : "replaceState"](null, "", address);
  } catch (error) {
    // A notebook's frame has no address of its own, and browsers limit how often one may change.
    if (error.name !== "SecurityError") throw error;
  }
}
