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
  const share = upperBound ? utility / upperBound : 1;
  const ceiling = share < 1 ? `no plan can pass ${number(upperBound)}` : "proven the best possible";
  const split = `${number(rejected - hopeless)} lost to others, ${number(hopeless)} can never fit`;
  return {
    headline: `${number(slas.length)} of ${counted(asked, "SLA")} admitted`,
    lead: [
      "Every admitted SLA is proven to meet its deadline. ",
      best
        ? ["Best upgrade: ", upgradeWords(best, view, nodeLink), `, for ${gainWords(best)}.`]
        : "",
    ],
    figures: [
      figure("Utility", number(utility), ceiling, share),
      figure(
        "Rejected",
        number(rejected),
        rejected ? split : "everything fits",
        rejected / (asked || 1),
        "load-4",
      ),
    ],
  };
}

function liveSummary(view) {
  const { slas, live } = view;
  const inState = (state) => slas.filter((sla) => sla.state === state).length;
  const synced = live.agents.filter((agent) => agent.connected && agent.inSync).length;
  const agents = live.agents.length;
  const [late, dropped] = [sum(slas, (sla) => sla.late), sum(slas, (sla) => sla.dropped)];
  const tally = (state, tone) =>
    html("span", { class: inState(state) ? tone : null }, `${number(inState(state))} ${state}`);
  return {
    headline: `${counted(inState("active"), "SLA")} active`,
    lead: [
      tally("pending", "warn"),
      ", ",
      tally("degraded", "bad"),
      `. Utility ${number(view.utility)}.`,
    ],
    figures: [
      figure(
        "Agents in sync",
        `${number(synced)} of ${number(agents)}`,
        `configuration version ${number(live.version)}`,
        synced / (agents || 1),
        synced < agents ? "load-3" : "accent",
      ),
      figure(
        "Late data",
        html("span", { class: late ? "bad" : "good" }, late ? size(late) : "none"),
        `${size(sum(slas, (sla) => sla.delivered))} delivered, ${size(dropped)} dropped`,
      ),
    ],
  };
}

function showSummary(view, nodeLink) {
  const { headline, lead, figures } = (view.live ? liveSummary : planSummary)(view, nodeLink);
  const busiest = most(view.nodes, (node) => node.load);
  if (busiest.load) {
    const note = [nodeLink(busiest), ` carries ${rate(busiest.traffic)}`];
    figures.push(
      figure("Busiest cell", percent(busiest.load), note, busiest.load, loadClass(busiest.load)),
    );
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
    html("h2", {}, headline),
    html("p", {}, lead),
    html("div", { class: "figures" }, figures),
    view.smooth > 0 && html("p", { class: "notice" }, smooth),
  );
}

function upgradeWords({ kind, node: id, factor }, view, nodeLink) {
  const node = view.byName.get(id);
  const raised = (bps) => ` from ${rate(bps)} to ${rate(bps * factor)}`;
  if (kind === "uplink") return ["raise the uplink of ", nodeLink(node), raised(node.capacity)];
  if (kind === "access")
    return ["raise the access capacity of ", nodeLink(node), raised(node.access)];
  if (kind === "duplex") return ["make ", nodeLink(node), " full duplex"];
  return [
    `give ${factor} times the capacity to every link from the devices of `,
    nodeLink(node),
    " up",
  ];
}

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
