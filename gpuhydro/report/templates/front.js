const FRONT_HEIGHT = 360; // pixels
const FRONT_REACH = 30;

/** The chart of a front, and the map of the point that is chosen on it. */
class FrontExplorer {
  constructor(front, plan) {
    this.front = front;
    this.holder = byId("front-chart");
    this.tip = new Tip(this.holder);
    this.inputs = ["front-slider", "front-number"].map(byId);
    this.map = front.layer && new NetworkMap(byId("front-map"), plan, (sort, at) => this.describe(sort, at));
    this.buildChart();
    for (const input of this.inputs) input.addEventListener("input", () => this.choose(input.valueAsNumber));
    this.choose(0);
  }

  buildChart() {
    const { costs, values, known, logarithmic } = this.front;
    const plot = chart(FRONT_HEIGHT, this.front.cost_label, this.front.value_label, { x_axis_type: logarithmic ? "log" : "linear" });
    plot.xaxis.formatter = new Bokeh.NumeralTickFormatter({ format: "0,0.[0000]" });
    plot.scatter({ x: known.map(([cost]) => cost), y: known.map(([, value]) => value), size: 4, color: GREY });
    plot.step({ x: costs, y: values, mode: "after", line_color: BLUE });
    plot.scatter({ x: costs, y: values, size: 4, color: BLUE });
    this.ring = plot.scatter({ x: [costs[0]], y: [values[0]], size: 14, fill_color: null, line_color: RED, line_width: 2 }).data_source;
    onPlot(plot, "tap", (event) => this.choose(this.nearest(event).point));
    onPlot(plot, "mousemove", (event) => {
      const { point, pixels } = this.nearest(event);
      if (pixels < FRONT_REACH) this.tip.show(event.sx, event.sy, `Point ${point}`, [this.front.captions[point]]);
      else this.tip.hide();
    });
    this.plot = plot;
  }

  async show() {
    this.view = await Bokeh.Plotting.show(this.plot, this.holder);
    await this.map?.show();
  }

  /** Where a point is on the chart, in pixels. */
  placeOf(point) {
    const { x_scale: across, y_scale: up } = this.view.frame;
    return [across.compute(this.front.costs[point]), up.compute(this.front.values[point])];
  }

  nearest({ sx, sy }) {
    const distances = this.front.costs.map((_, point) => this.placeOf(point)).map(([x, y]) => Math.hypot(x - sx, y - sy));
    const pixels = Math.min(...distances);
    return { point: distances.indexOf(pixels), pixels };
  }

  choose(point) {
    const { front } = this;
    if (!(point in front.costs)) return;
    for (const input of this.inputs) input.value = point;
    this.ring.data = { x: [front.costs[point]], y: [front.values[point]] };
    byId("front-caption").textContent = front.captions[point];
    for (const place of document.querySelectorAll(".front-point")) place.textContent = point;
    if (!this.map) return;
    const design = front.designs[point];
    this.keys = front.variable.map((variable, at) => (variable === null ? undefined : front.layer.keys[front.menus[front.menu[at]][design[variable]]]));
    this.map.paint({
      links: { ...front.layer, chosen: this.keys },
      nodes: PLAIN,
      widths: this.keys.map(() => 1.3),
      labels: [],
      directions: [],
      broken: { node: [], link: [] },
    });
  }

  describe(sort, at) {
    return sort === "node" ? [] : [this.keys[at]?.words ?? "Not sized"];
  }
}
