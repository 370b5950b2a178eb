const MOST_MATCHES = 6;
const PLAIN = { label: "", keys: [], chosen: [] };

/** The map of a design with its controls: colours, the moment, before and after, and finding by id. */
class Explorer {
  constructor(network) {
    this.network = network;
    this.state = "design";
    this.moment = 0;
    this.chosen = null;
    this.chartView = null;
    this.map = new NetworkMap(byId("map"), network.plan, (...one) => this.describe(...one), (...one) => this.choose(...one));

    byId("link-layer").value = network.first_link_layer;
    byId("node-layer").selectedIndex = 0;
    for (const id of ["link-layer", "node-layer"]) byId(id).addEventListener("change", () => this.update());
    for (const button of document.getElementsByName("state")) {
      button.addEventListener("change", () => this.update({ state: button.value }));
    }
    this.clocks = ["moment", "moment-slider"].map(byId).filter(Boolean);
    for (const clock of this.clocks) {
      clock.addEventListener(clock.type === "range" ? "input" : "change", () => this.update({ moment: Number(clock.value) }));
    }
    byId("find").addEventListener("input", (event) => this.find(event.target.value));
    this.update();
  }

  layer(sort) {
    return this.network.layers[sort][byId(`${sort}-layer`).value];
  }

  /** A layer with no values as given is the same before and after, such as the ground; or else is of the design alone. */
  values(layer, state = this.state) {
    const rows = layer[state] ?? (layer.lasting ? layer.design : [[]]);
    return rows[rows.length > 1 ? this.moment : 0];
  }

  update(changes = {}) {
    Object.assign(this, changes);
    for (const clock of this.clocks) clock.value = this.moment;
    const coloured = (layer) => (layer ? { ...layer, chosen: this.values(layer).map((value) => keyOf(layer, value)) } : PLAIN);
    const [diameters] = this.network.layers.link;
    const links = coloured(this.layer("link"));
    const sizes = this.values(diameters);
    const isLabelled = (at) => sizes[at] > 0 && links.chosen[at]?.labelled;
    this.map.paint({
      links,
      nodes: coloured(this.layer("node")),
      widths: sizes.map((size) => keyOf(diameters, size)?.width ?? 1.3),
      labels: sizes.map((size, at) => (isLabelled(at) ? `\u2300${Number(size.toFixed(1))}` : "")),
      directions: this.directions(),
      broken: this.network.plan.broken[this.state],
    });
    if (this.chosen && !("moment" in changes)) this.choose(...this.chosen);
  }

  /** For each link, 1 or -1 where its flow has an arrow. A sewer's always has, and runs from start to end. */
  directions() {
    if (this.network.section) return this.network.plan.paths.map(() => 1);
    const layer = this.layer("link");
    return layer?.directed ? this.values(layer).map(Math.sign) : [];
  }

  /** The element's value in each layer just now, beside the other state's where that differs. */
  describe(sort, at) {
    const other = this.state === "design" ? "as_given" : "design";
    const lines = this.network.layers[sort].flatMap((layer) => {
      const words = (state) => {
        const value = this.values(layer, state)[at] ?? null;
        if (value === null) return null;
        return layer.decimals === null ? keyOf(layer, value).words : numberText(value, layer.decimals);
      };
      const [own, beside] = [words(this.state), layer.decimals === null ? null : words(other)];
      if (own === null) return [];
      const aside = beside === null || beside === own ? "" : ` (${other === "design" ? "design" : "as given"} ${beside})`;
      return [`${layer.label}: ${own}${aside}`];
    });
    const { names } = this.network.moments;
    return names.length > 1 ? [...lines, names[this.moment]] : lines;
  }

  /** An id that is typed in full comes before those that only contain it. */
  find(typed) {
    const wanted = typed.trim().toLowerCase();
    const all = ["link", "node"].flatMap((sort) => this.network.plan.ids[sort].map((id, at) => ({ id, sort, at })));
    const rank = ({ id }) => (id === typed.trim() ? 0 : id.toLowerCase() === wanted ? 1 : 2);
    const found = wanted ? all.filter(({ id }) => id.toLowerCase().includes(wanted)).sort((a, b) => rank(a) - rank(b)) : [];
    const buttons = found.slice(0, MOST_MATCHES).map(({ sort, at }) => element("button", { onclick: () => this.goTo(sort, at) }, this.map.nameOf(sort, at)));
    byId("matches").replaceChildren(...(wanted && !found.length ? ["No pipe or node has that id."] : buttons));
    if (found.length === 1 || (found.length && rank(found[0]) < 2)) this.goTo(found[0].sort, found[0].at);
  }

  showId(sort, id) {
    const at = this.network.plan.ids[sort].indexOf(id);
    if (at < 0) return;
    this.goTo(sort, at);
    byId("map").scrollIntoView({ block: "center" });
  }

  goTo(sort, at) {
    this.map.zoomTo(sort, at);
    this.choose(sort, at);
  }

  /** Show an element's row of the design's tables, and a chart of it. */
  choose(sort, at) {
    this.chosen = [sort, at];
    this.map.highlight(sort, at);
    const { headings, cells } = this.network.details[sort];
    const facts = headings.flatMap((heading, column) =>
      column && cells[column][at] ? [element("li", {}, element("span", { className: "quiet" }, `${heading} `), cells[column][at])] : [],
    );
    const canvas = element("div", { className: "canvas" });
    byId("chosen").replaceChildren(element("h3", {}, this.map.nameOf(sort, at)), element("ul", {}, ...facts), canvas);
    byId("chosen").hidden = false;
    this.chartView?.then((view) => view.remove());
    const plot = this.chartOf(sort, at, canvas);
    this.chartView = plot && Bokeh.Plotting.show(plot, canvas);
  }

  chartOf(sort, at, canvas) {
    const { section, moments, layers } = this.network;
    if (section) {
      const tip = new Tip(canvas);
      const onPipe = ({ sx, sy }, pipe) =>
        pipe === undefined ? tip.hide() : tip.show(sx, sy, this.map.nameOf("link", pipe), this.describe("link", pipe));
      return sort === "link" ? sectionChart(section, at, onPipe) : null;
    }
    const timed = moments.hours.flatMap((hour, moment) => (hour === null ? [] : [moment]));
    const hasValues = (layer) => layer?.design.length > 1 && timed.some((moment) => layer.design[moment][at] !== null);
    const layer = [this.layer(sort), ...layers[sort]].find(hasValues);
    if (!layer) return null;
    const through = (rows) => rows && timed.map((moment) => rows[moment][at]);
    return hoursChart(layer.label, timed.map((moment) => moments.hours[moment]), through(layer.design), through(layer.as_given));
  }
}
