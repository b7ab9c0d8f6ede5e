// The long tables: rejections, delays, cells and, on the live page, agents and changes.

const IDS_SHOWN = 3;
const REJECTION_KINDS = {
  never_fits: "Never fits",
  lost_to_others: "Lost to others",
  unavailable: "Unavailable",
  refused_by_policy: "Refused by policy",
};

const nodeColumn = (title, node, nodeLink) => ({
  title,
  show: (row) => (node(row) ? nodeLink(node(row)) : ""),
  sort: (row) => node(row)?.id ?? "",
});

function rejectionList(nodeLink) {
  const opened = new Set();
  const spelt = (ids) => ids.map((id, n) => [n ? ", " : "", named(id)]);
  const ids = ({ ids: all, reason }) => {
    const wanted = list.filter.value.trim().toLowerCase();
    const matching = all.filter((id) => id.toLowerCase().includes(wanted));
    const shown = matching.length ? matching : all;
    if (shown.length <= IDS_SHOWN) return spelt(shown);
    const rest = html("span");
    const ontoggle = ({ target }) => {
      opened[target.open ? "add" : "delete"](reason);
      redraw(rest, target.open && spelt(shown.slice(1)));
    };
    const first = html("summary", {}, named(shown[0]), ` and ${number(shown.length - 1)} more`);
    return html("details", { ontoggle, open: opened.has(reason) ? "" : null }, first, rest);
  };
  const kind = (group) => REJECTION_KINDS[group.kind];
  const list = new List({
    columns: [
      figureColumn("Count", (group) => group.ids.length),
      { title: "Kind", show: kind, sort: kind, kind: "short" },
      nodeColumn("At", (group) => group.node, nodeLink),
      {
        title: "Reason",
        show: (group) => group.reason.replace(/^(lost to others|can never fit here): /, ""),
      },
      { title: "SLAs", show: ids, kind: "ids" },
    ],
    words: (group) => [group.reason, ...group.ids],
    empty: "Nothing was rejected.",
  });
  return list;
}

// The bar's whole length is the deadline. Waits are squeezed where they cannot all befall one bit.
function delayBar(sla, view) {
  if (sla.delay === null) return html("span", { class: "bad" }, "no bound holds");
  const waits = sum(sla.hops, (wait) => wait);
  const slotShare = view.slotNs / sla.deadlineNs;
  let node = sla.node;
  const parts = sla.hops.map((wait, hop) => {
    const title = `into ${node.id}: up to ${counted(wait, "slot")}`;
    node = node.up;
    return {
      share: wait * Math.min(1, sla.delay / waits) * slotShare,
      paint: hueClass(hop),
      title,
    };
  });
  const rest = Math.max(0, sla.delay - waits) * slotShare + view.marginNs / sla.deadlineNs;
  if (rest) parts.push({ share: rest, paint: "burst", title: "burst and margin" });
  return bar(parts, "delay");
}

const STATE_TONES = { active: "good", pending: "warn", degraded: "bad" };

function slaList(nodeLink, currentView) {
  const optional = (spell) => (value) => (value > 0 ? spell(value) : "–");
  const liveColumns = [
    figureColumn("Measured", (sla) => sla.measured * currentView().slotNs, optional(time)),
    figureColumn("Late", (sla) => sla.late, optional(size)),
    {
      title: "State",
      show: (sla) => [
        html("span", { class: STATE_TONES[sla.state] }, sla.state),
        sla.reason && hint(sla.reason),
      ],
      sort: (sla) =>
        ["active", "pending", "degraded"].indexOf(sla.state) + Math.min(1, sla.used) / 2,
    },
  ];
  const live = Boolean(currentView().live);
  const columns = [
    { title: "SLA", show: (sla) => named(sla.id), sort: (sla) => sla.id },
    nodeColumn("Node", (sla) => sla.node, nodeLink),
    figureColumn("Rate", (sla) => sla.rate, rate),
    {
      title: "Worst delay against deadline",
      show: (sla) => delayBar(sla, currentView()),
      sort: (sla) => sla.used,
      kind: live ? "half-wide" : "wide",
    },
    { title: "Waits, in slots", show: (sla) => sla.hops.join(", ") },
    figureColumn("Worst", (sla) => sla.delayNs, optional(time)),
    figureColumn("Deadline", (sla) => sla.deadlineNs, time),
    ...(live ? liveColumns : []),
  ];
  return new List({
    columns,
    sortBy: live ? columns.length - 1 : 3,
    words: (sla) => [sla.id, sla.node.id, sla.state ?? ""],
    empty: "No SLA is admitted.",
  });
}

function delayKey(view) {
  const swatch = (paint, words) => html("span", {}, html("i", { class: paint }), words);
  const hops = [
    swatch("hue-0", "device"),
    swatch("hue-1", "second hop"),
    swatch("hue-2", "third hop, and so on"),
  ];
  return [
    html("div", { class: "key" }, hops, swatch("burst", "burst and margin")),
    hint(
      `A slot is ${time(view.slotNs)}, and each bar ends at the deadline. Waits can add up to `,
      "more than the worst delay, because no one bit need meet them all.",
    ),
  ];
}

function cellList(nodeLink) {
  const load = (node) => [html("i", { class: loadClass(node.load) }), percent(node.load)];
  return new List({
    columns: [
      nodeColumn("Cell", (node) => node, nodeLink),
      { title: "Load", show: load, sort: (node) => node.load, kind: "short" },
      figureColumn("Traffic", (node) => node.traffic, rate),
      figureColumn("Senders", (node) => node.senders.length),
      figureColumn("Slots", (node) => node.table.length),
      figureColumn("Idle", (node) => node.idle, percent),
      { title: "Table", show: strip, kind: "widest" },
    ],
    sortBy: 1,
    words: (node) => [node.id],
    empty: "No cell carries anything.",
  });
}

const agentTrouble = (agent) => (agent.connected ? Number(!agent.inSync) : 2);

function agentState(agent) {
  const [tone, words] = [
    ["good", "in sync"],
    ["warn", "out of sync"],
    ["bad", "not connected"],
  ][agentTrouble(agent)];
  return html("span", { class: tone }, words);
}

function agentList(nodeLink, currentView) {
  return new List({
    columns: [
      nodeColumn("Node", (agent) => currentView().byName.get(agent.node), nodeLink),
      { title: "State", show: agentState, sort: agentTrouble, kind: "short" },
      { title: "Driver", show: (agent) => agent.driver, sort: (agent) => agent.driver },
      figureColumn("Lag, in slots", (agent) => agent.lag),
      { title: "Notes", show: (agent) => agent.notes.join("; "), kind: "widest" },
    ],
    sortBy: 1,
    words: (agent) => [agent.node, agent.driver, ...agent.notes],
  });
}

function changeList() {
  const when = (change) => new Date(change.unixMs).toLocaleString();
  return new List({
    columns: [
      { title: "When", show: when, sort: (change) => change.unixMs, kind: "short" },
      { title: "What", show: (change) => change.kind, sort: (change) => change.kind },
      { title: "By", show: (change) => change.caller || "the controller" },
      { title: "Details", show: (change) => change.text, kind: "widest" },
    ],
    words: (change) => [change.kind, change.caller, change.text],
    empty: "Nothing has changed yet.",
  });
}
