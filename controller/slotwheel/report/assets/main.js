// Puts the page together and, on the live page, keeps it current.

const POLL_MS = 2000;
const PATIENCE_MS = 15000;

// Turns the places in `facts` into references. Parents come before their children.
function linkedUp(facts) {
  const { nodes } = facts;
  for (const node of nodes) {
    Object.assign(node, { up: nodes[node.parent] ?? null, children: [], leaves: 0 });
    node.idle = node.table.filter((sender) => sender < 0).length / node.table.length;
    node.up?.children.push(node);
  }
  for (const node of [...nodes].reverse()) {
    node.leaves ||= 1;
    if (node.up) node.up.leaves += node.leaves;
  }
  for (const sla of facts.slas) {
    sla.node = nodes[sla.node];
    sla.delayNs = sla.delay === null ? 0 : sla.delay * facts.slotNs + facts.marginNs;
    sla.used = sla.delay === null ? Infinity : sla.delayNs / sla.deadlineNs;
  }
  for (const group of facts.rejections) group.node = nodes[group.at] ?? null;
  const byName = new Map(nodes.map((node) => [node.id, node]));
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
    this.slas = slaList(link, current).mount(byId("slas"), "Delays", delayKey(this.view));
    this.cells = cellList(link).mount(byId("cells"), "Cells");
    if (facts.live) {
      this.agents = agentList(link, current).mount(byId("agents"), "Agents");
      this.changes = changeList().mount(byId("changes"), "Recent changes");
    } else {
      showUpgrades(this.view, link);
    }
    byId("find-node").addEventListener("input", ({ target }) => this.find(target));
    this.show();
  }

  show() {
    const { view } = this;
    showSummary(view, this.nodeLink);
    this.tree.update(view);
    this.rejections.update(view.rejections);
    this.slas.update(view.slas);
    this.cells.update(view.nodes.filter((node) => node.senders.length));
    this.agents?.update(view.live.agents);
    this.changes?.update(view.live.changes);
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

function showPulse(tone, words) {
  const pulse = byId("pulse");
  pulse.className = tone;
  if (pulse.textContent !== words) pulse.textContent = words;
}

async function follow(page) {
  let [known, heard] = [null, new Date()];
  showPulse("good", "● Live");
  for (;;) {
    await new Promise((wake) => setTimeout(wake, POLL_MS));
    if (document.hidden) continue;
    try {
      const reply = await fetch("facts.json", { signal: AbortSignal.timeout(PATIENCE_MS) });
      if (!reply.ok) throw new Error(reply.statusText);
      const text = await reply.text();
      if (text !== known) {
        page.view = linkedUp(JSON.parse(text));
        page.show();
      }
      [known, heard] = [text, new Date()];
      showPulse("good", "● Live");
    } catch {
      showPulse("bad", `No answer since ${heard.toLocaleTimeString()}`);
    }
  }
}

byId("theme").addEventListener("click", () => {
  const { dataset } = document.documentElement;
  const preferred = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  dataset.theme = (dataset.theme ?? preferred) === "dark" ? "light" : "dark";
});

const page = new Page(JSON.parse(byId("facts").textContent));
if (page.view.live) follow(page);
