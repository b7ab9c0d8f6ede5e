// Elements and wording. Strings enter the page only as text nodes, never as markup.

const byId = (id) => document.getElementById(id);
const SVG = byId("logo").namespaceURI;

function fillIn(element, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value !== null) element.setAttribute(key, value);
  }
  for (const child of children.flat(Infinity)) {
    if (![null, undefined, false].includes(child)) element.append(child);
  }
  return element;
}

const html = (tag, attributes = {}, ...children) =>
  fillIn(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fillIn(document.createElementNS(SVG, tag), attributes, children);

// Redraws `holder` and leaves the keyboard where it was, so that live updates do not disturb.
function redraw(holder, ...children) {
  const controls = () => [...holder.querySelectorAll("button, summary")];
  const focused = document.activeElement;
  const place = controls().indexOf(focused);
  holder.replaceChildren();
  fillIn(holder, {}, children);
  if (place < 0) return;
  const same = (control) => control?.textContent === focused.textContent;
  const there = controls()[place];
  (same(there) ? there : (controls().find(same) ?? there))?.focus({ preventScroll: true });
}

const DIGITS = new Intl.NumberFormat("en", { maximumFractionDigits: 3 });
const FEW_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });
const number = (value) => DIGITS.format(value);
const counted = (count, noun) => `${number(count)} ${noun}${Math.abs(count) === 1 ? "" : "s"}`;
const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);
const most = (items, value) => items.reduce((a, b) => (value(b) > value(a) ? b : a), items[0]);

function percent(share) {
  if (share > 0 && share < 0.005) return "<1%";
  return `${share < 1 ? Math.min(99, Math.round(100 * share)) : Math.round(100 * share)}%`;
}

function scaled(value, units) {
  let step = 0;
  while (value >= 1000 ** (step + 1) && step < units.length - 1) step += 1;
  return `${FEW_DIGITS.format(value / 1000 ** step)}\u00a0${units[step]}`;
}

const rate = (bps) => scaled(bps, ["bps", "kbps", "Mbps", "Gbps"]);
const time = (ns) => scaled(ns, ["ns", "µs", "ms", "s"]);
const size = (bits) => scaled(bits, ["bit", "kbit", "Mbit", "Gbit"]);

// A pair is one figure each way, the uplink's first.
const both = ([up, down]) => up + down;
const ways = ([up, down], spell) =>
  [up && `${spell(up)}\u00a0up`, down && `${spell(down)}\u00a0down`].filter(Boolean);
const eachWay = (pair, spell) => ways(pair, spell).join(", ") || "none";
const capacityWords = (pair) => (pair[0] === pair[1] ? rate(pair[0]) : eachWay(pair, rate));

// What a rejection calls full is drawn as full, whatever its load.
function loadClass(share, isFull) {
  if (isFull) return "load-4";
  return `load-${share <= 0 ? 0 : 1 + [0.5, 0.75, 0.9].filter((step) => share >= step).length}`;
}
const loadWords = (share, isFull) => (isFull ? `full at ${percent(share)}` : percent(share));
const hueClass = (index) => (index < 0 ? "idle" : `hue-${index % 10}`);

// An id, kept from turning the text around it.
const named = (id) => html("bdi", {}, id);
const swatch = (paint, ...words) => html("span", {}, html("i", { class: paint }), words);
const hint = (...words) => html("p", { class: "hint" }, words);

function bar(parts, kind = "") {
  const spans = parts.map(({ share, paint, title = null }) => {
    const span = html("span", { class: paint, title });
    span.style.width = `${100 * Math.min(1, share)}%`;
    return span;
  });
  return html("div", { class: `bar ${kind}` }, spans);
}
