// What an operator reads first: the outcome, and what would improve it.

function figure(title, value, note, share = null, paint = "accent") {
  return html(
    "div",
    { class: "card" },
    html("div", { class: "hint" }, title),
    html("strong", {}, value),
    share !== null && bar([{ share, paint }]),
    html("div", { class: "hint" }, note),
  );
}

function planSummary(view, nodeLink) {
  const { slas, utility, upperBound, upgrades } = view;
  const rejected = sum(view.rejections, (group) => group.ids.length);
  const hopeless = sum(view.rejections, (g) => (g.kind === "never_fits" ? g.ids.length : 0));
  const asked = slas.length + rejected;
  const best = upgrades?.found[0];
  const worst = view.failures.find(({ node }) => view.byName.get(node).up);
  const share = upperBound ? utility / upperBound : 1;
  const ceiling = share < 1 ? `no plan can pass ${number(upperBound)}` : "proven the best possible";
  const split = `${number(rejected - hopeless)} lost to others, ${number(hopeless)} can never fit`;
  return {
    headline: `${number(slas.length)} of ${counted(asked, "SLA")} admitted`,
    lead: [
      "Every admitted SLA is proven to meet its deadline",
      view.lossy ? ", but for the share of its data that its error rate allows. " : ". ",
      best
        ? ["Best upgrade: ", upgradeWords(best, view, nodeLink), `, for ${gainWords(best)}. `]
        : "",
      worst?.lost > 0 && [
        "Costliest failure below a root: ",
        failureWords(worst, view, nodeLink),
        `, which would lose ${lossWords(worst)} utility.`,
      ],
    ],
    figures: [
      figure("Utility", number(utility), ceiling, share),
      figure(
        "Rejected",
        number(rejected),
        rejected ? split : "everything fits",
        rejected / (asked || 1),
        "failed",
      ),
    ],
  };
}

const managementWords = ({ rate: bps, deadlineNs }) =>
  ` Each node's management channel has ${rate(bps)} each way within ${time(deadlineNs)}, ` +
  "and counts in the loads.";

function showSummary(view, nodeLink) {
  const { headline, lead, figures } = view.live
    ? { figures: liveFigures(view) }
    : planSummary(view, nodeLink);
  const busiest = most(view.nodes, (node) => node.load);
  if (busiest.load) {
    const { load, full, traffic } = busiest;
    const note = [nodeLink(busiest), `${full ? " is full, and" : ""} carries ${eachWay(traffic, rate)}`];
    figures.push(figure("Busiest cell", percent(load), note, load, loadClass(load, full)));
  }
  const tightest = most(
    view.slas.filter((sla) => sla.delay !== null),
    (sla) => sla.used,
  );
  if (tightest) {
    const note = [named(tightest.id), ` is due in ${time(tightest.deadlineNs)}`];
    figures.push(figure("Closest to its deadline", time(tightest.delayNs), note, tightest.used));
  }
  const smooth =
    `${counted(view.smooth, "promise")} here hold${view.smooth === 1 ? "s" : ""} only for ` +
    "perfectly smooth traffic. Set packet_size in the network, or a burst in each SLA.";
  redraw(
    byId("summary"),
    headline ? [html("h2", {}, headline), html("p", {}, lead)] : null,
    html("div", { class: "figures" }, figures),
    hint(view.radio, view.management && managementWords(view.management)),
    view.smooth > 0 && html("p", { class: "notice" }, smooth),
  );
}

function upgradeWords({ kind, node: id, factor }, view, nodeLink) {
  const node = view.byName.get(id);
  const raised = (pair) =>
    ` from ${capacityWords(pair)} to ${capacityWords(pair.map((bps) => bps * factor))}`;
  if (kind === "uplink") return ["raise the uplink of ", nodeLink(node), raised(node.uplink.capacity)];
  if (kind === "access")
    return ["raise the access capacity of ", nodeLink(node), raised(node.access)];
  if (kind === "duplex") return ["make ", nodeLink(node), " full duplex"];
  return [
    `give ${factor} times the capacity to every link from the devices of `,
    nodeLink(node),
    " up",
  ];
}

function failureWords({ kind, node: id }, view, nodeLink) {
  const node = view.byName.get(id);
  if (kind === "link") return ["the link of ", nodeLink(node), " to ", named(node.up.id)];
  return [node.up ? "the node " : "the root ", nodeLink(node)];
}

// What an estimate keeps may yet be lost.
const lossWords = ({ estimate, lost, keptUtility }) =>
  number(lost) + (estimate && keptUtility ? ` to ${number(lost + keptUtility)}` : "");
const signed = (value) => `${value < 0 ? "−" : "+"}${number(Math.abs(value))}`;
const gainWords = ({ slas, utility }) =>
  slas === utility
    ? `${number(slas)} more SLA${slas === 1 ? "" : "s"}`
    : `${number(utility)} more utility`;

function showUpgrades(view, nodeLink) {
  const search = view.upgrades;
  const best = search?.found[0];
  let empty = "Nothing was rejected, so no upgrade would admit more.";
  if (view.rejections.length) {
    empty = search
      ? "No upgrade that was tried admits more. The rejections say what is short."
      : "The search for upgrades was turned off.";
  }
  const list = new List({
    columns: [
      { title: "Upgrade", show: (found) => upgradeWords(found, view, nodeLink) },
      figureColumn("SLAs", (found) => found.slas, signed),
      figureColumn("Utility", (found) => found.utility, signed),
      {
        title: "Against the best",
        show: (found) => bar([{ share: found.utility / best.utility, paint: "accent" }]),
        kind: "wide",
      },
    ],
    sortBy: 2,
    empty,
  });
  const notes = search && [
    `Planned again with ${number(search.tried)} of ${counted(search.candidates, "candidate")}, `,
    "one at a time, so the gains do not add up. ",
    search.hurried
      ? "The searches were cut short, so these are estimates; raise --upgrade-time to firm them up. "
      : "",
    search.replanning
      ? `Planning again with no upgrade gains ${number(search.replanning)} utility. `
      : "",
  ];
  list.mount(byId("upgrades"), "Upgrades", notes ? hint(notes) : null).update(search?.found ?? []);
  list.filter.remove();
}
