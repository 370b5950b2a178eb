const NATURAL = new Intl.Collator("en", { numeric: true });

/** Sorts and filters every row of a table, and shows the first of them. */
class SortedTable {
  /** `showOnMap(sort, id)` is absent where there is no map. */
  constructor(holder, table, firstRows, showOnMap) {
    Object.assign(this, { table, firstRows, showOnMap });
    this.body = holder.querySelector("tbody");
    this.filter = holder.querySelector("input");
    this.count = holder.querySelector(".controls span");
    this.more = holder.querySelector(".controls button");
    this.headings = [...holder.querySelectorAll("th")];
    this.order = table.cells[0].map((_, row) => row);

    this.headings.forEach((heading, column) => {
      heading.replaceChildren(element("button", { onclick: () => this.sort(column) }, heading.textContent));
    });
    this.filter.addEventListener("input", () => this.draw(firstRows));
    this.more.addEventListener("click", () => this.draw(2 * this.shown));
    this.draw(firstRows);
  }

  /** A second click reverses the order. Blanks come last either way. */
  sort(column) {
    const rising = this.headings[column].ariaSort !== "ascending";
    this.headings.forEach((heading) => heading.removeAttribute("aria-sort"));
    this.headings[column].ariaSort = rising ? "ascending" : "descending";
    const cells = this.table.cells[column];
    const isText = this.table.is_text[column];
    const values = isText ? cells : cells.map((cell) => Number(cell.replaceAll(",", "")));
    const compare = isText ? NATURAL.compare : (first, second) => first - second;
    const blanksLast = (first, second) => (cells[first] === "") - (cells[second] === "");
    this.order.sort((first, second) => blanksLast(first, second) || (rising ? 1 : -1) * compare(values[first], values[second]));
    this.draw(this.firstRows);
  }

  draw(most) {
    const wanted = this.filter.value.trim().toLowerCase();
    const texts = this.table.cells.filter((_, column) => column === 0 || this.table.is_text[column]);
    const matches = (row) => texts.some((cells) => cells[row].toLowerCase().includes(wanted));
    const rows = wanted ? this.order.filter(matches) : this.order;
    this.shown = Math.min(most, rows.length);
    this.body.replaceChildren(...rows.slice(0, most).map((row) => this.row(row)));
    this.more.hidden = this.shown === rows.length;
    const isWhole = this.shown === this.order.length;
    this.count.textContent = isWhole ? "" : `${numberText(this.shown, 0)} of ${numberText(rows.length, 0)} rows`;
  }

  row(row) {
    const { cells, is_text: isText, element: sort } = this.table;
    const made = cells.map((column, at) => element("td", { className: isText[at] ? "text" : "" }, column[row]));
    if (sort && this.showOnMap) {
      const id = cells[0][row];
      made[0].replaceChildren(element("button", { title: "Show on the map", onclick: () => this.showOnMap(sort, id) }, id));
    }
    return element("tr", {}, ...made);
  }
}
