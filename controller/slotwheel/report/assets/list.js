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
