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

// How one of the sender's grants is shared.
function grantBar({ filled: [up, down] }) {
  return [
    bar([
      { share: up, paint: "hue-0", title: `${percent(up)} up` },
      { share: down, paint: "hue-2", title: `${percent(down)} down` },
    ]),
    html("div", { class: "hint short" }, eachWay([up, down], percent)),
  ];
}

function linkWords({ capacity, loss, state, above }, nodeLink) {
  return [
    `${capacityWords(capacity)} to `,
    nodeLink(above),
    loss > 0 && `, ${FEW_DIGITS.format(100 * loss)}% loss`,
    state && html("span", { class: state === "down" ? "bad" : "warn" }, ` (${state})`),
  ];
}

class CellPanel {
  constructor(nodeLink) {
    this.about = html("div");
    this.more = html("div", { class: "more" });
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
        { title: "Slices of a grant", show: grantBar, sort: (row) => both(row.filled) },
      ],
      sortBy: 1,
      pageSize: 8,
      empty: "This cell carries nothing.",
    });
    this.nodeLink = nodeLink;
    byId("cell").append(this.about, this.senders.element, this.more);
  }

  show(node, view) {
    const same = node.id === this.node?.id;
    this.node = node;
    const { agent, uplink } = node;
    const managed = node.senders.filter((sender) => sender.management);
    const loss = view.failures?.find(({ kind, node: id }) => kind === "node" && id === node.id);
    const ofCell = [
      ["Load", loadWords(node.load, node.full)],
      ["Traffic", pairCell(node.traffic, rate)],
      ["Idle slots", percent(node.idle)],
      ["A turn", time(node.table.length * view.slotNs)],
      node.rejected && ["Turned away", counted(node.rejected, "SLA")],
    ];
    const ofNode = [
      managed.length && [
        "Management",
        `${counted(sum(managed, (sender) => sender.management), "channel")} of ` +
          `${rate(view.management.rate)} each way`,
      ],
      uplink && ["Link", linkWords(uplink, this.nodeLink)],
      uplink && ["Link load", loadWords(node.linkLoad, node.linkFull)],
      ...node.backups.map((link) => [
        link.above.id === agent?.home ? "Own link" : "Backup",
        linkWords(link, this.nodeLink),
      ]),
      node.access && ["Access", capacityWords(node.access)],
      node.half && ["Duplex", "half"],
      loss && ["If it fails", `${lossWords(loss)} utility lost`],
      agent && ["Agent", agentState(agent)],
    ];
    const entry = ([term, value]) => [html("dt", {}, term), html("dd", {}, value)];
    const list = (terms) => html("dl", {}, terms.filter(Boolean).map(entry));
    redraw(
      this.about,
      html("h3", {}, "The cell of ", named(node.id)),
      html("div", { class: "beside" }, wheel(node), list(ofCell)),
      strip(node),
    );
    redraw(this.more, list(ofNode));
    this.senders.update(senderRows(node), same ? this.senders.page : 0);
  }
}
