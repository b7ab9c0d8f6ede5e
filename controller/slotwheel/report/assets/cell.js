// One cell's table as a wheel or a strip, and the panel about the selected node.

// One path for each sender: a table may have thousands of slots.
function slotShapes(node, outline) {
  const outlines = new Map();
  node.table.forEach((sender, slot) => {
    outlines.set(sender, (outlines.get(sender) ?? "") + outline(slot));
  });
  return [...outlines].map(([sender, d]) =>
    svg(
      "path",
      { d, class: hueClass(sender) },
      svg("title", {}, node.senders[sender]?.id ?? "idle"),
    ),
  );
}

const tableWords = (node) =>
  `${counted(node.table.length, "slot")} shared by ${counted(node.senders.length, "sender")}`;

function strip(node) {
  const slots = node.table.length;
  const width = slots <= 64 ? 1 - slots / 300 : 1;
  const shape = { viewBox: `0 0 ${slots} 1`, preserveAspectRatio: "none" };
  return svg(
    "svg",
    { ...shape, class: "strip", role: "img", "aria-label": tableWords(node) },
    slotShapes(node, (slot) => `M${slot},0h${width}v1h-${width}z`),
  );
}

function wheel(node) {
  const slots = node.table.length;
  const step = (2 * Math.PI) / slots;
  const sweep = slots <= 128 ? step - Math.min(0.025, step / 6) : step;
  const large = sweep > Math.PI ? 1 : 0;
  const outline = (slot) => {
    const [from, to] = [slot * step, slot * step + sweep];
    const outer = `M${polar(from, 98)}A98,98 0 ${large} 1 ${polar(to, 98)}`;
    return `${outer}L${polar(to, 62)}A62,62 0 ${large} 0 ${polar(from, 62)}z`;
  };
  return svg(
    "svg",
    { viewBox: "-100 -100 200 200", class: "wheel", role: "img", "aria-label": tableWords(node) },
    slotShapes(node, outline),
    svg("text", { y: 2, class: "count" }, number(slots)),
    svg("text", { y: 20 }, slots === 1 ? "slot a turn" : "slots a turn"),
  );
}

function senderRows(node) {
  const places = node.senders.map(() => []);
  node.table.forEach((sender, slot) => places[sender]?.push(slot));
  return node.senders.map((sender, hue) => {
    const own = places[hue];
    const gaps = own.map((slot, n) => (own[n + 1] ?? own[0] + node.table.length) - slot);
    return { ...sender, hue, grants: own.length, gap: most(gaps, (gap) => gap) };
  });
}

const figureColumn = (title, sort, spell = number) => ({
  title,
  sort,
  show: (row) => spell(sort(row)),
  kind: "number",
});

class CellPanel {
  constructor(nodeLink) {
    this.about = html("div");
    const sender = ({ id, hue }) => {
      const child = this.node.children.find((node) => node.id === id);
      return [html("i", { class: hueClass(hue) }), child ? nodeLink(child) : named(id)];
    };
    this.senders = new List({
      columns: [
        { title: "Sender", show: sender, sort: (row) => row.id },
        figureColumn("Grants", (row) => row.grants),
        figureColumn("Gap", (row) => row.gap),
        figureColumn("SLAs", (row) => row.slas),
        figureColumn("Bits used", (row) => row.filled, percent),
      ],
      sortBy: 1,
      pageSize: 8,
      empty: "This cell carries nothing.",
    });
    this.nodeLink = nodeLink;
    byId("cell").append(this.about, this.senders.element);
  }

  show(node, view) {
    const same = node.id === this.node?.id;
    this.node = node;
    const agent = view.live?.agents.find((entry) => entry.node === node.id);
    const terms = [
      ["Load", `${percent(node.load)} of airtime`],
      ["Traffic", rate(node.traffic)],
      ["Idle slots", percent(node.idle)],
      ["A turn", time(node.table.length * view.slotNs)],
      node.up && ["Uplink", [`${rate(node.capacity)} to `, this.nodeLink(node.up)]],
      node.access && ["Access", rate(node.access)],
      node.half && ["Duplex", "half"],
      node.rejected && ["Turned away", counted(node.rejected, "SLA")],
      agent && ["Agent", agentState(agent)],
    ].filter(Boolean);
    const list = terms.map(([term, value]) => [html("dt", {}, term), html("dd", {}, value)]);
    redraw(
      this.about,
      html("h3", {}, "The cell of ", named(node.id)),
      html("div", { class: "beside" }, wheel(node), html("dl", {}, list)),
      strip(node),
    );
    this.senders.update(senderRows(node), same ? this.senders.page : 0);
  }
}
