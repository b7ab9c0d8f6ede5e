// A table that sorts, filters and shows one page at a time, so that its size does not matter.

const IN_ORDER = new Intl.Collator("en", { numeric: true });

// A column is { title, show(row), sort(row), kind }. Numbers sort largest first.
class List {
  constructor({ columns, sortBy = 0, words = null, pageSize = 10, empty = "None." }) {
    Object.assign(this, { columns, sortBy, words, pageSize, empty });
    this.reversed = false;
    this.page = 0;
    this.rows = [];
    this.shown = [];
    this.filter = html("input", { type: "search", oninput: () => this.arrange(0) });
    this.element = html("div");
  }

  // Puts the list into a section of the page, under a heading and above a note.
  mount(section, title, ...note) {
    fillIn(this.filter, { placeholder: "Filter", "aria-label": `Filter ${title}` }, []);
    const heading = html("div", { class: "heading" }, html("h2", {}, title), this.filter);
    section.append(heading, html("div", { class: "card" }, this.element, note));
    return this;
  }

  update(rows, page = this.page) {
    this.rows = rows;
    this.arrange(page);
  }

  arrange(page) {
    const wanted = this.filter.value.trim().toLowerCase();
    const matches = (row) => this.words(row).join("\n").toLowerCase().includes(wanted);
    const key = this.columns[this.sortBy].sort;
    const keyed = (wanted ? this.rows.filter(matches) : this.rows).map((row) => [key(row), row]);
    this.byWords = typeof keyed[0]?.[0] === "string";
    const order = this.byWords ? IN_ORDER.compare : (a, b) => (a === b ? 0 : b - a);
    keyed.sort(([a], [b]) => (this.reversed ? order(b, a) : order(a, b)));
    this.shown = keyed.map(([, row]) => row);
    this.filter.hidden = !this.rows.length;
    this.turnTo(page);
  }

  turnTo(page) {
    const pages = Math.ceil(this.shown.length / this.pageSize);
    this.page = Math.max(0, Math.min(page, pages - 1));
    if (!pages) {
      redraw(this.element, this.rows.length ? "Nothing matches the filter." : this.empty);
      return;
    }
    const first = this.page * this.pageSize;
    const rows = this.shown.slice(first, first + this.pageSize);
    const cell = (row) => (column) => html("td", { class: column.kind ?? null }, column.show(row));
    const table = html(
      "table",
      {},
      html(
        "thead",
        {},
        html(
          "tr",
          {},
          this.columns.map((_, index) => this.header(index)),
        ),
      ),
      html(
        "tbody",
        {},
        rows.map((row) => html("tr", {}, this.columns.map(cell(row)))),
      ),
    );
    const range = `${number(first + 1)}–${number(first + rows.length)}`;
    const pager = html(
      "div",
      { class: "pager" },
      html("span", { class: "hint" }, `${range} of ${number(this.shown.length)}`),
      this.turner("Previous", this.page - 1, pages),
      this.turner("Next", this.page + 1, pages),
    );
    redraw(this.element, html("div", { class: "scroll" }, table), pages > 1 && pager);
  }

  turner(label, page, pages) {
    const beyond = page < 0 || page >= pages;
    return html("button", { "aria-disabled": beyond, onclick: () => this.turnTo(page) }, label);
  }

  header(index) {
    const { title, sort, kind = null } = this.columns[index];
    const onclick = () => {
      this.reversed = index === this.sortBy && !this.reversed;
      this.sortBy = index;
      this.arrange(0);
    };
    const direction = this.byWords === this.reversed ? "descending" : "ascending";
    const attributes = { class: kind, "aria-sort": index === this.sortBy ? direction : null };
    return html("th", attributes, sort ? html("button", { onclick }, title) : title);
  }
}

const figureColumn = (title, sort, spell = number) => ({
  title,
  sort,
  show: (row) => spell(sort(row)),
  kind: "number",
});

const pairCell = (pair, spell) =>
  both(pair) ? ways(pair, spell).map((way) => html("div", {}, way)) : "–";

const pairColumn = (title, pair, spell) => ({
  title,
  sort: (row) => both(pair(row)),
  show: (row) => pairCell(pair(row), spell),
  kind: "number",
});

const nodeColumn = (title, node, nodeLink) => ({
  title,
  show: (row) => (node(row) ? nodeLink(node(row)) : ""),
  sort: (row) => node(row)?.id ?? "",
});

const IDS_SHOWN = 3;

// Draws the ids that match the list's filter, folded if they are many. `key` keeps a fold open.
function idCell(list) {
  const opened = new Set();
  const spelt = (ids) => ids.map((id, n) => [n ? ", " : "", named(id)]);
  return (all, key) => {
    const wanted = list().filter.value.trim().toLowerCase();
    const matching = all.filter((id) => id.toLowerCase().includes(wanted));
    const shown = matching.length ? matching : all;
    if (shown.length <= IDS_SHOWN) return spelt(shown);
    const rest = html("span", {}, opened.has(key) && spelt(shown.slice(1)));
    const ontoggle = ({ target }) => {
      opened[target.open ? "add" : "delete"](key);
      redraw(rest, target.open && spelt(shown.slice(1)));
    };
    const first = html("summary", {}, named(shown[0]), ` and ${number(shown.length - 1)} more`);
    return html("details", { ontoggle, open: opened.has(key) ? "" : null }, first, rest);
  };
}
