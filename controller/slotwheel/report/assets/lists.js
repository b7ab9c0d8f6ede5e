// The long tables: rejections, failures, delays and cells.

const REJECTION_KINDS = {
  never_fits: "Never fits",
  lost_to_others: "Lost to others",
  unavailable: "Unavailable",
  refused_by_policy: "Refused by policy",
};

function rejectionList(nodeLink) {
  const ids = idCell(() => list);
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
      { title: "SLAs", show: (group) => ids(group.ids, group.reason), kind: "ids" },
    ],
    words: (group) => [group.reason, ...group.ids],
    empty: "Nothing was rejected.",
  });
  return list;
}

function failureList(nodeLink, view) {
  const what = (failure) => failureWords(failure, view, nodeLink);
  const moves = ({ moves: all }) => {
    const shown = all.slice(0, IDS_SHOWN);
    const rest = all.length - shown.length;
    const move = ([node, parent], n) => [n ? ", " : "", named(node), " to ", named(parent)];
    return all.length ? [shown.map(move), rest > 0 && ` and ${number(rest)} more`] : "–";
  };
  const shares = ({ lost, keptUtility, estimate }) =>
    bar([
      { share: lost / (view.utility || 1), paint: "failed" },
      { share: keptUtility / (view.utility || 1), paint: estimate ? "load-2" : "hue-2" },
    ]);
  return new List({
    columns: [
      { title: "If this fails", show: what, sort: (failure) => failure.node },
      { title: "Utility lost", show: lossWords, sort: (failure) => failure.lost, kind: "number" },
      { title: "Of all utility", show: shares, kind: "half-wide" },
      figureColumn("SLAs hit", (failure) => failure.hit),
      figureColumn("Cut off", (failure) => failure.cutOff),
      figureColumn("No room", (failure) => failure.noRoom),
      figureColumn("Kept", (failure) => failure.kept),
      { title: "Moves to a backup", show: moves },
    ],
    sortBy: 1,
    words: (failure) => [failure.kind, failure.node],
    empty: "No SLA is admitted, so no failure would cost anything.",
  });
}

function failureKey({ failures, nodes }) {
  const estimates = failures.filter((failure) => failure.estimate).length;
  return [
    html(
      "div",
      { class: "key" },
      swatch("failed", "lost"),
      swatch("hue-2", "kept on a backup"),
      estimates > 0 && swatch("load-2", "has the airtime on a backup, but was not planned"),
    ),
    hint(
      nodes.some((node) => node.backups.length)
        ? "One failure at a time. An SLA that moves is kept only if its new route has room for " +
            "it beside the SLAs that were not hit. "
        : "One failure at a time. No node has a backup, so all that crosses a failure is lost. ",
      estimates > 0 &&
        `${counted(estimates, "failure")} could not be planned in time. A range runs from what ` +
          "airtime alone rules out to all that is hit; raise --failure-time to settle it.",
    ),
  ];
}

// The bar's whole length is the deadline. Waits are squeezed where they cannot all befall one bit.
function delayBar(sla, view) {
  if (sla.delay === null) return html("span", { class: "bad short" }, "no promise");
  const waits = sum(sla.hops, (wait) => wait);
  const slotShare = view.slotNs / sla.deadlineNs;
  let node = sla.node;
  const parts = sla.hops.map((wait, hop) => {
    const title = `in the cell of ${node?.id}: up to ${counted(wait, "slot")}`;
    node = node?.up;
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

// Rounded down, so that an SLA with any outage never shows 100%.
const availabilityWords = (share) => `${number(Math.floor(share * 1e5) / 1e3)}%`;

function slaList(nodeLink, currentView) {
  const optional = (spell) => (value) => (value > 0 ? spell(value) : "–");
  const liveColumns = [
    figureColumn("Measured", (sla) => sla.measured * currentView().slotNs, optional(time)),
    {
      ...pairColumn("Delivered", (sla) => sla.delivered, size),
      // Some drivers know only what they put on the air.
      show: (sla) =>
        sla.sent && !both(sla.delivered)
          ? `${size(sla.sent)} sent`
          : pairCell(sla.delivered, size),
    },
    pairColumn("Late", (sla) => sla.late, size),
    pairColumn("Dropped", (sla) => sla.dropped, size),
    figureColumn("Available", (sla) => sla.availability, availabilityWords),
    {
      title: "State",
      show: (sla) => [
        html("span", { class: STATE_TONES[sla.state] }, sla.state),
        sla.sinceMs ? ` since ${when(sla.sinceMs)}` : "",
        sla.reason && hint(sla.reason),
      ],
      kind: "half-wide",
      sort: (sla) =>
        ["active", "pending", "degraded"].indexOf(sla.state) + Math.min(1, sla.used) / 2,
    },
  ];
  const live = Boolean(currentView().live);
  const columns = [
    { title: "SLA", show: (sla) => named(sla.id), sort: (sla) => sla.id },
    nodeColumn("Node", (sla) => sla.node, nodeLink),
    pairColumn("Rate", (sla) => sla.rate, rate),
    {
      title: live ? "Worst delay" : "Worst delay against deadline",
      show: (sla) => delayBar(sla, currentView()),
      sort: (sla) => sla.used,
      kind: live ? null : "wide",
    },
    ...(live ? [] : [{ title: "Waits, in slots", show: (sla) => sla.hops.join(", ") }]),
    figureColumn("Worst", (sla) => sla.delayNs, optional(time)),
    figureColumn("Deadline", (sla) => sla.deadlineNs, time),
    ...(live ? liveColumns : []),
  ];
  return new List({
    columns,
    sortBy: live ? columns.length - 1 : 3,
    words: (sla) => [sla.id, sla.node?.id ?? "", sla.state ?? "", sla.reason ?? ""],
    empty: "No SLA is admitted.",
  });
}

function delayKey(view) {
  const hops = [
    swatch("hue-0", "device"),
    swatch("hue-1", "second hop"),
    swatch("hue-2", "third hop, and so on"),
  ];
  return [
    html("div", { class: "key" }, hops, swatch("burst", "burst and margin")),
    hint(
      `A slot is ${time(view.slotNs)}, and each bar ends at the deadline. Waits can add up to `,
      "more than the worst delay, because no one bit need meet them all. A two-way SLA shows its ",
      "slower direction.",
    ),
  ];
}

function cellList(nodeLink) {
  const load = (node) => swatch(loadClass(node.load, node.full), loadWords(node.load, node.full));
  return new List({
    columns: [
      nodeColumn("Cell", (node) => node, nodeLink),
      { title: "Load", show: load, sort: (node) => node.load + node.full, kind: "short" },
      pairColumn("Traffic", (node) => node.traffic, rate),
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
