// The forest as rings around its root, where every leaf has an equal wedge.

const TREE_RADIUS = 250;
// With more leaves than this none has room for its name, so the rings take that room.
const MOST_NAMED_LEAVES = 140;
const UNNAMED_RADIUS = 335;
// With more backups than this, only those that are down or weak are drawn.
const MOST_BACKUPS_DRAWN = 40;
const LETTER_WIDTH = 7;
const LINE_HEIGHT = 13;

class Tree {
  constructor(onSelect) {
    this.onSelect = onSelect;
    this.canvas = byId("tree");
    this.cursor = svg("circle", { class: "cursor" });
    this.canvas.addEventListener("keydown", (event) => this.press(event));
  }

  update(view) {
    this.view = view;
    this.draw(view.byName.get(this.top?.id) ?? null);
    const busiest = () => most(view.nodes, (node) => node.load);
    this.select(view.byName.get(this.selected?.id) ?? busiest());
  }

  select(node) {
    this.selected = node;
    if (!this.places.has(node)) this.draw(null);
    const { x, y, dot } = this.places.get(node);
    fillIn(this.cursor, { cx: x, cy: y, r: dot + 6 }, []);
    const spoken = nodeWords(node);
    if (byId("spoken").textContent !== spoken) byId("spoken").textContent = spoken;
    this.onSelect(node);
  }

  zoom(top) {
    this.draw(top === null || top.children.length ? top : top.up);
    this.select(this.selected);
  }

  press(event) {
    const node = this.selected;
    const peers = node.up?.children ?? this.view.roots;
    const beside = (step) => peers.at((peers.indexOf(node) + step) % peers.length);
    const action = {
      ArrowUp: () => this.select(node.up ?? node),
      ArrowDown: () => this.select(most(node.children, (child) => both(child.traffic)) ?? node),
      ArrowLeft: () => this.select(beside(-1)),
      ArrowRight: () => this.select(beside(1)),
      Enter: () => this.zoom(node),
      Escape: () => this.zoom(null),
    }[event.key];
    if (!action || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    action();
  }

  draw(top) {
    this.top = top;
    this.places = layOut(top ? [top] : this.view.roots);
    const links = [];
    const dots = [];
    const hasFewBackups = sum(this.view.nodes, (node) => node.backups.length) <= MOST_BACKUPS_DRAWN;
    // The failed and the busiest are drawn last, so that nothing hides them.
    const weight = (node) => node.load + node.full + 2 * isFailed(node);
    const placed = [...this.places].sort(([a], [b]) => weight(a) - weight(b));
    const spares = placed.flatMap(([node, place]) =>
      node.backups
        .filter((link) => (hasFewBackups || link.state) && this.places.has(link.above))
        .map((link) => backupShape(node, link, place, this.places.get(link.above))),
    );
    for (const [node, place] of placed) {
      const above = this.places.get(node.up);
      if (above) links.push(linkShape(node, place, above));
      dots.push(this.dotShapes(node, place));
    }
    this.canvas.replaceChildren();
    fillIn(this.canvas, {}, [spares, links, dots, labelShapes(this.places), this.cursor]);
    const out = html("button", { class: "link", onclick: () => this.zoom(null) }, "Whole network");
    redraw(byId("zoom"), top ? [out, " › ", named(top.id)] : counted(this.places.size, "node"));
  }

  dotShapes(node, { x, y, dot }) {
    const at = { cx: x, cy: y };
    const events = { onclick: () => this.select(node), ondblclick: () => this.zoom(node) };
    const title = svg("title", {}, nodeWords(node));
    const { agent } = node;
    const r = agent?.dead ? Math.max(dot, 9) : dot;
    const load = loadClass(node.load, node.full);
    const paint = agent?.dead ? "failed" : agent?.cutOff ? "failed hollow" : load;
    const isAway = agent && !agent.connected && !isFailed(node);
    return [
      svg("circle", { ...at, r, class: paint, ...events }, title),
      agent?.dead && svg("path", { class: "cross", d: `M${x - 4},${y - 4}l8,8m0,-8l-8,8` }),
      isAway && svg("circle", { ...at, r: r + 3, class: "away" }),
      node.rejected > 0 && !agent && svg("circle", { ...at, r: r + 3, class: "blamed" }),
    ];
  }
}

const isFailed = ({ agent }) => Boolean(agent?.dead || agent?.cutOff);

function nodeWords(node) {
  if (isFailed(node)) return `${node.id}: ${node.agent.dead ? "down" : "cut off"}`;
  return `${node.id}: ${loadWords(node.load, node.full)}`;
}

const polar = (angle, radius) => [radius * Math.sin(angle), -radius * Math.cos(angle)];

// A ring is as far out as its depth, and further for every node that it has to hold.
function ringRadii(tops, outermost) {
  const within = tops.length > 1 ? [0] : [];
  for (let ring = tops; ring.length; ring = ring.flatMap((node) => node.children)) {
    within.push((within.at(-1) ?? 0) + ring.length);
  }
  const radius = (count, ring) =>
    outermost * (0.3 * (ring / (within.length - 1)) + 0.7 * Math.sqrt(count / within.at(-1)));
  return within.map((count, ring) => (ring ? radius(count, ring) : 0));
}

function layOut(tops) {
  const leaves = sum(tops, (node) => node.leaves);
  const radii = ringRadii(tops, leaves > MOST_NAMED_LEAVES ? UNNAMED_RADIUS : TREE_RADIUS);
  const largest = Math.max(2.5, Math.min(7, (2.2 * TREE_RADIUS) / leaves));
  const places = new Map();
  const spread = (nodes, start, ring) => {
    for (const node of nodes) {
      const wedge = (2 * Math.PI * node.leaves) / leaves;
      const angle = start + wedge / 2;
      const radius = radii[ring];
      const [x, y] = polar(angle, radius);
      const dot = Math.min(11, largest + 6 * Math.sqrt(node.leaves / leaves));
      places.set(node, { x, y, angle, radius, wedge, dot });
      spread(node.children, start, ring + 1);
      start += wedge;
    }
  };
  spread(tops, -Math.PI / 2, tops.length > 1 ? 1 : 0);
  return places;
}

function linkShape(node, place, above) {
  const middle = (place.radius + above.radius) / 2;
  const leaving = above.radius ? polar(above.angle, middle) : [0, 0];
  const bends = `${leaving} ${polar(place.angle, middle)}`;
  const { state } = node.uplink;
  const load = loadClass(node.linkLoad, node.linkFull);
  const strength = state || node.linkFull ? 1 : Math.min(1, node.linkLoad);
  const words = state === "down" ? state : loadWords(node.linkLoad, node.linkFull);
  return svg(
    "path",
    {
      d: `M${above.x},${above.y}C${bends} ${place.x},${place.y}`,
      class: { down: "failed broken", weak: `${load} weak` }[state] ?? load,
      "stroke-width": Math.min(place.dot / 2, 1.5) + 2.5 * strength,
    },
    svg("title", {}, `${node.id} to ${node.up.id}: ${words}${state === "weak" ? ", weak" : ""}`),
  );
}

// Bowed, so that it does not lie along the links in use.
function backupShape(node, { state, above }, from, to) {
  const bend = [(from.x + to.x) / 2 + (to.y - from.y) / 4, (from.y + to.y) / 2 - (to.x - from.x) / 4];
  return svg(
    "path",
    {
      d: `M${from.x},${from.y}Q${bend} ${to.x},${to.y}`,
      class: state === "down" ? "failed broken" : "spare",
      "stroke-width": state === "down" ? 2 : 1,
    },
    svg("title", {}, `${node.id} to ${above.id}: ${state ?? "a backup"}`),
  );
}

// Leaves are named along their own wedge, and other nodes wherever a name covers no other.
function labelShapes(places) {
  const taken = [];
  const shapes = [];
  const byWeight = [...places].sort(([a], [b]) => b.leaves - a.leaves);
  for (const [node, { x, y, angle, radius, wedge, dot }] of byWeight) {
    const label = node.id.length > 12 ? `…${node.id.slice(-11)}` : node.id;
    const tone = { class: isFailed(node) ? "bad" : null };
    if (radius && !node.children.length) {
      if (wedge * (radius + dot) < LINE_HEIGHT - 2) continue;
      const left = x < 0;
      const turn = (angle * 180) / Math.PI + (left ? 90 : -90);
      const transform = `translate(${polar(angle, radius + dot + 7)}) rotate(${turn})`;
      shapes.push(svg("text", { ...tone, transform, "text-anchor": left ? "end" : "start" }, label));
    } else if (wedge > 0.15 || node.agent?.dead) {
      const box = { x, y: y + dot + LINE_HEIGHT, width: LETTER_WIDTH * (label.length + 1) };
      const covers = (other) =>
        Math.abs(other.y - box.y) < 2 * LINE_HEIGHT &&
        2 * Math.abs(other.x - x) < other.width + box.width;
      if (taken.some(covers)) continue;
      taken.push(box);
      shapes.push(svg("text", { ...tone, x, y: box.y, "text-anchor": "middle" }, label));
    }
  }
  return shapes;
}
