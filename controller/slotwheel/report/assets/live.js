// What only the live page has: what is wrong now, the agents, and whether its own data is fresh.

const POLL_MS = 2000;
const PATIENCE_MS = 15000;
const STALE_MS = 6000;

function when(unixMs) {
  const date = new Date(unixMs);
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? date.toLocaleTimeString() : date.toLocaleString();
}

class Problems {
  constructor(nodeLink, currentView) {
    const tone = (problem) => (problem.grave ? "bad" : "warn");
    const at = ({ node }) => {
      const known = currentView().byName.get(node);
      return known ? nodeLink(known) : named(node);
    };
    const ids = idCell(() => this.list);
    const hurt = (problem) => {
      if (!problem.ids.length) return "none";
      const effect = problem.degraded ? "degraded" : problem.grave ? "late" : "still active";
      const words = `${number(problem.ids.length)} ${effect}, utility ${number(problem.utility)}`;
      return [
        html("div", { class: tone(problem) }, words),
        ids(problem.ids, problem.title + problem.node + problem.text),
      ];
    };
    this.list = new List({
      columns: [
        {
          title: "Problem",
          show: (problem) => html("span", { class: `badge ${tone(problem)}` }, problem.title),
          sort: (problem) => -problem.rank,
          kind: "short",
        },
        { title: "At", show: at, sort: (problem) => problem.node },
        { title: "Details", show: (problem) => problem.text, kind: "widest" },
        {
          title: "Since",
          show: (problem) => (problem.sinceMs ? when(problem.sinceMs) : ""),
          sort: (problem) => problem.sinceMs ?? 0,
          kind: "short",
        },
        { title: "SLAs", show: hurt, sort: (problem) => problem.utility, kind: "ids" },
      ],
      words: (problem) => [problem.title, problem.node, problem.text, ...problem.ids],
    }).mount(byId("problems"), "Wrong now");
    this.title = document.title;
  }

  update({ live, slas }) {
    const problems = live.problems.map((problem, rank) => ({ ...problem, rank }));
    const grave = problems.filter((problem) => problem.grave).length;
    const warnings = problems.length - grave;
    const count = (state) => slas.filter((sla) => sla.state === state).length;
    const others = ["degraded", "pending"].filter(count).map((s) => `, ${number(count(s))} ${s}`);
    const verdict = [grave && counted(grave, "problem"), warnings && counted(warnings, "warning")];
    const tone = grave ? "bad" : warnings ? "warn" : "good";
    redraw(
      byId("verdict"),
      html("h2", { class: tone }, verdict.filter(Boolean).join(" and ") || "Nothing is wrong"),
      html("p", {}, `${counted(count("active"), "SLA")} active`, others, "."),
    );
    byId("problems").hidden = !problems.length;
    byId("problems").className = grave ? "grave" : "";
    this.list.update(problems);
    document.title = grave ? `(${number(grave)}) ${this.title}` : this.title;
  }
}

function liveFigures({ slas, live, utility }) {
  const synced = live.agents.filter((agent) => agent.connected && agent.inSync).length;
  const agents = live.agents.length;
  const total = (rows, key) => [0, 1].map((way) => sum(rows, (row) => row[key][way]));
  const [late, dropped, delivered] = ["late", "dropped", "delivered"].map((k) => total(slas, k));
  const spare = total(live.agents, "delivered");
  const { active, degraded } = live.utility;
  return [
    figure(
      "Active utility",
      number(active),
      `of ${number(utility)} admitted`,
      utility ? active / utility : 0,
      degraded ? "failed" : "accent",
    ),
    figure(
      "Agents in sync",
      `${number(synced)} of ${number(agents)}`,
      `configuration version ${number(live.version)}`,
      synced / (agents || 1),
      synced < agents ? "load-3" : "accent",
    ),
    figure(
      "Late data",
      both(late) ? html("span", { class: "bad" }, size(both(late))) : "none",
      [
        both(late) > 0 && html("div", {}, eachWay(late, size)),
        html("div", {}, `Delivered: ${eachWay(delivered, size)}`),
        html("div", {}, `Dropped: ${eachWay(dropped, size)}`),
      ],
    ),
    figure("Best effort delivered", both(spare) ? size(both(spare)) : "none", [
      both(spare) > 0 && html("div", {}, eachWay(spare, size)),
      html("div", {}, `Dropped: ${eachWay(total(live.agents, "dropped"), size)}`),
    ]),
  ];
}

// From the least trouble to the most.
const AGENT_STATES = [
  ["good", "in sync", () => true],
  ["warn", "out of sync", (agent) => !agent.inSync],
  ["warn", "not connected", (agent) => !agent.connected],
  ["bad", "cut off", (agent) => agent.cutOff],
  ["bad", "down", (agent) => agent.dead],
];
const agentTrouble = (agent) => AGENT_STATES.findLastIndex(([, , applies]) => applies(agent));

function agentState(agent) {
  const [tone, words] = AGENT_STATES[agentTrouble(agent)];
  return html("span", { class: tone }, words);
}

function agentList(nodeLink, currentView) {
  const node = (agent) => currentView().byName.get(agent.node);
  const notes = (agent) =>
    [
      agent.awayMs && `away since ${when(agent.awayMs)}`,
      agent.home && `on a backup, in place of ${agent.home}`,
      ...agent.notes,
    ].filter(Boolean);
  return new List({
    columns: [
      nodeColumn("Node", node, nodeLink),
      { title: "State", show: agentState, sort: agentTrouble, kind: "short" },
      nodeColumn("Parent", (agent) => node(agent).up, nodeLink),
      { title: "Driver", show: (agent) => agent.driver, sort: (agent) => agent.driver },
      figureColumn("Lag, in slots", (agent) => agent.lag),
      pairColumn("Best effort delivered", (agent) => agent.delivered, size),
      pairColumn("Dropped", (agent) => agent.dropped, size),
      { title: "Notes", show: (agent) => notes(agent).join("; "), kind: "wide" },
    ],
    sortBy: 1,
    words: (agent) => [agent.node, agent.driver, ...notes(agent)],
  });
}

function changeList() {
  const unixMs = (change) => change.unixMs;
  return new List({
    columns: [
      { title: "When", show: (change) => when(change.unixMs), sort: unixMs, kind: "short" },
      { title: "What", show: (change) => change.kind, sort: (change) => change.kind },
      { title: "By", show: (change) => change.caller || "the controller" },
      { title: "Details", show: (change) => change.text, kind: "widest" },
    ],
    words: (change) => [change.kind, change.caller, change.text],
    empty: "Nothing has changed yet.",
  });
}

function setText(element, words) {
  if (element.textContent !== words) element.textContent = words;
}

// A timer of its own judges the data's age, since a frozen controller leaves a request hanging.
// A controller with very many SLAs answers on time, but looks at its state less often.
function watchAge(isStandby, last) {
  const check = () => {
    const isStale = Date.now() - last.answeredAt > STALE_MS;
    const ageMs = Date.now() - last.takenAt;
    const [tone, words] = [
      isStale && ["bad", "Stale"],
      isStandby && ["warn", "Standby"],
      ageMs > STALE_MS && ["warn", `${Math.round(ageMs / 1000)} s old`],
      ["good", "Live"],
    ].find(Boolean);
    document.body.classList.toggle("stale", isStale);
    byId("pulse").className = tone;
    setText(byId("pulse"), `● ${words}`);
    byId("stale").hidden = !isStale;
    setText(byId("stale-since"), when(last.takenAt));
  };
  check();
  setInterval(check, 500);
}

async function follow(isStandby, show) {
  const last = { answeredAt: Date.now(), takenAt: Date.now() };
  watchAge(isStandby, last);
  let wake;
  document.addEventListener("visibilitychange", () => wake());
  for (;;) {
    await new Promise((resolve) => setTimeout((wake = resolve), POLL_MS));
    try {
      const reply = await fetch("facts.json", { signal: AbortSignal.timeout(PATIENCE_MS) });
      if (!reply.ok) continue;
      const answeredAt = Date.now();
      const facts = await reply.json();
      if ("standby" in facts === isStandby) show(facts);
      else location.reload();
      Object.assign(last, { answeredAt, takenAt: answeredAt - 1000 * reply.headers.get("Age") });
    } catch (error) {
      // The data grows stale, and the page says so.
      console.warn(error);
    }
  }
}
