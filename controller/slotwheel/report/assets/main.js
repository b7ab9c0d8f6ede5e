// Puts the page together and, on the live page, keeps it current.

// Turns the places in `facts` into references. Parents come before their children.
function linkedUp(facts) {
  const { nodes } = facts;
  for (const node of nodes) {
    for (const link of node.links) link.above = nodes[link.parent];
    const [uplink = null, ...backups] = node.links;
    Object.assign(node, { uplink, backups, up: uplink?.above ?? null, children: [], leaves: 0 });
    node.idle = node.table.filter((sender) => sender < 0).length / node.table.length;
    node.up?.children.push(node);
  }
  for (const node of [...nodes].reverse()) {
    node.leaves ||= 1;
    if (node.up) node.up.leaves += node.leaves;
  }
  for (const sla of facts.slas) {
    sla.node = nodes[sla.node] ?? null;
    sla.delayNs = sla.delay === null ? 0 : sla.delay * facts.slotNs + facts.marginNs;
    sla.used = sla.delay === null ? Infinity : sla.delayNs / sla.deadlineNs;
  }
  for (const group of facts.rejections) group.node = nodes[group.at] ?? null;
  const byName = new Map(nodes.map((node) => [node.id, node]));
  for (const agent of facts.live?.agents ?? []) byName.get(agent.node).agent = agent;
  for (const { node, parent, down } of facts.live?.links ?? []) {
    const link = byName.get(node)?.links.find(({ above }) => above.id === parent);
    if (link) link.state = down ? "down" : "weak";
  }
  return { ...facts, byName, roots: nodes.filter((node) => !node.up) };
}

class Page {
  constructor(facts) {
    this.view = linkedUp(facts);
    const current = () => this.view;
    const link = (node) =>
      html("button", { class: "link", onclick: () => this.visit(node) }, named(node.id));
    const panel = new CellPanel(link);
    this.nodeLink = link;
    this.tree = new Tree((node) => panel.show(node, this.view));
    const rejections = facts.live ? "Rejections in the last batch" : "Rejections";
    this.rejections = rejectionList(link).mount(byId("rejections"), rejections);
    this.slas = slaList(link, current).mount(byId("slas"), "SLAs", delayKey(this.view));
    this.cells = cellList(link).mount(byId("cells"), "Cells");
    if (facts.live) {
      this.problems = new Problems(link, current);
      this.plots = new Plots();
      this.agents = agentList(link, current).mount(byId("agents"), "Agents");
      this.changes = changeList().mount(byId("changes"), "Recent changes");
    } else {
      showUpgrades(this.view, link);
      failureList(link, this.view)
        .mount(byId("failures"), "What each failure would cost", failureKey(this.view))
        .update(facts.failures);
    }
    byId("find-node").addEventListener("input", ({ target }) => this.find(target));
    this.show();
  }

  update(facts) {
    this.view = linkedUp(facts);
    this.show();
  }

  show() {
    const { view } = this;
    this.problems?.update(view);
    this.plots?.update(view.trend);
    showSummary(view, this.nodeLink);
    this.tree.update(view);
    this.rejections.update(view.rejections);
    this.slas.update(view.slas);
    this.cells.update(view.nodes.filter((node) => node.senders.length));
    this.agents?.update(view.live.agents);
    this.changes?.update(view.live.changes.toReversed());
  }

  visit(node) {
    this.tree.select(node);
    byId("tree").focus({ preventScroll: true });
    byId("network").scrollIntoView({ block: "nearest" });
  }

  find(input) {
    const wanted = input.value.trim();
    const like = (node) => node.id.toLowerCase().includes(wanted.toLowerCase());
    const found = this.view.byName.get(wanted) ?? this.view.nodes.find(like);
    input.setAttribute("aria-invalid", !found);
    if (wanted && found) this.tree.select(found);
  }
}

byId("theme").addEventListener("click", () => {
  const { dataset } = document.documentElement;
  const preferred = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  dataset.theme = (dataset.theme ?? preferred) === "dark" ? "light" : "dark";
});

const first = JSON.parse(byId("facts").textContent);
if ("standby" in first) {
  const show = ({ standby }) => setText(byId("why-standby"), `Why: ${standby}.`);
  show(first);
  follow(true, show);
} else {
  const page = new Page(first);
  if (first.live) follow(false, (facts) => page.update(facts));
}
