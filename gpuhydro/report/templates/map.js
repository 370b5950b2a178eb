const HIGHLIGHT = "#ff2fa8";
const MAP_HEIGHT = { least: 380, most: 640 }; // pixels
const MARGIN = 1.1; // the view's width over the network's
const REACH = { node: 7, link: 9 }; // pixels from the pointer
const MOST_LABELS = 70; // in view, beyond which there are none
const MOST_DOTS = 2500; // in view, beyond which nodes are plain squares, which are quick to draw
const MOST_RINGS = 300; // in view
const RING_SPACING = 30; // pixels, where there are more
const POINTS_IN_A_LINE = 900;
const MOST_ARROWS = 400;
const SHORTEST_WITH_ARROW = 40; // pixels
const ARROW_AT = 0.27; // of a link's length, clear of the label in its middle
const SETTLE_MS = 200;

function inColumns(rows, names) {
  return Object.fromEntries(names.map((name) => [name, rows.map((row) => row[name])]));
}

/** The key of a layer's legend that a value falls under. */
function keyOf(layer, value) {
  if (value === null) return undefined;
  const size = layer.signed ? value : Math.abs(value);
  const above = layer.edges.findIndex((edge) => size < edge);
  return layer.keys[above < 0 ? layer.edges.length : above];
}

/** A network on a canvas, with its legend. It knows where things are, and its owner says how they look. */
class NetworkMap {
  /** `describe(sort, at)` gives the lines of an element's label, and `onChoose(sort, at)` hears of a click. */
  constructor(holder, plan, describe, onChoose = () => {}) {
    Object.assign(this, { plan, describe, onChoose });
    this.canvas = holder.querySelector(".canvas");
    this.legend = holder.querySelector(".legend");
    this.tip = new Tip(this.canvas);
    this.places = {
      node: plan.points[0].map((x, at) => [x, plan.points[1][at]]),
      link: plan.paths.map((path) => along(path, 0.5)),
    };
    this.lengths = plan.paths.map(lengthOf);
    this.looks = null;
    this.isCrowded = false;
    const fitted = (this.canvas.clientWidth * plan.size[1]) / (plan.size[0] || 1);
    this.height = Math.round(Math.min(Math.max(fitted, MAP_HEIGHT.least), MAP_HEIGHT.most));
    this.buildPlot();
    this.buildGlyphs();
    this.fitWhole();
    this.listen();
  }

  buildPlot() {
    const wheel = new Bokeh.WheelZoomTool({ zoom_on_axis: false, maintain_focus: false });
    const box = new Bokeh.BoxZoomTool({ match_aspect: true });
    const tools = [new Bokeh.PanTool(), wheel, box, new Bokeh.ZoomInTool({ factor: 0.4 }), new Bokeh.ZoomOutTool({ factor: 0.4 }), new Bokeh.ResetTool(), new Bokeh.SaveTool()];
    this.plot = Bokeh.Plotting.figure({
      height: this.height,
      sizing_mode: "stretch_width",
      x_range: [0, 1],
      y_range: [0, 1],
      x_axis_type: null,
      y_axis_type: null,
      tools,
      active_scroll: wheel,
      toolbar_location: "left",
      toolbar_inner: true,
      min_border: 0,
      outline_line_color: null,
      lod_threshold: null,
      reset_policy: "event_only",
    });
    this.plot.toolbar.logo = null;
  }

  /** From the bottom up. */
  buildGlyphs() {
    const { plot, plan } = this;
    const field = (name) => ({ field: name });
    const source = (...names) => new Bokeh.ColumnDataSource({ data: Object.fromEntries(names.map((name) => [name, []])) });
    const lines = { xs: field("xs"), ys: field("ys"), line_cap: "round", line_join: "round" };
    const points = { x: field("x"), y: field("y") };
    this.sources = {
      chosenLink: source("xs", "ys"),
      links: source("xs", "ys", "colour", "width"),
      arrows: source("x", "y", "angle"),
      nodes: source("x", "y", "colour"),
      broken: source("x", "y"),
      chosenNode: source("x", "y"),
      labels: source("x", "y", "text", "colour"),
    };
    const { chosenLink, links, arrows, nodes, broken, chosenNode, labels } = this.sources;
    plot.multi_line({ xs: plan.kept.map(([xs]) => xs), ys: plan.kept.map(([, ys]) => ys), line_color: GREY, line_dash: "dashed", line_width: 1.5 });
    plot.multi_line({ ...lines, source: chosenLink, line_color: HIGHLIGHT, line_alpha: 0.6, line_width: 13 });
    this.lines = plot.multi_line({ ...lines, source: links, line_color: field("colour"), line_width: field("width") });
    this.hairlines = plot.multi_line({ xs: field("xs"), ys: field("ys"), source: links, line_color: field("colour"), line_width: 1 });
    plot.scatter({ ...points, source: arrows, marker: "triangle", angle: field("angle"), size: 9, fill_color: "white", line_color: INK });
    const font = { text_font: FONT, text_font_size: "11px", text_align: "center", text_baseline: "middle" };
    const backing = { background_fill_color: "white", background_fill_alpha: 0.92, padding: 1, border_radius: 2 };
    plot.text({ ...points, source: labels, text: field("text"), text_color: field("colour"), ...font, ...backing });
    this.dots = plot.scatter({ ...points, source: nodes, fill_color: field("colour"), line_width: 0.5 });
    for (const { sort, marker, at } of plan.marks) {
      const isOpen = marker === "diamond";
      const look = { marker, size: isOpen ? 20 : 11, fill_color: isOpen ? null : INK, line_color: isOpen ? BLUE : "white", line_width: isOpen ? 2 : 0.7 };
      plot.scatter({ ...this.columns(at.map((one) => this.places[sort][one])), ...look });
    }
    this.rings = plot.scatter({ ...points, source: broken, fill_color: null, line_color: RED, line_width: 1.6 });
    plot.scatter({ ...points, source: chosenNode, size: 22, fill_color: null, line_color: HIGHLIGHT, line_width: 3 });
  }

  columns(places) {
    return { x: places.map(([x]) => x), y: places.map(([, y]) => y) };
  }

  listen() {
    const { plot } = this;
    onPlot(plot, "mousemove", (event) => this.hover(event));
    onPlot(plot, "panstart", () => this.tip.hide());
    onPlot(plot, "reset", () => this.fitWhole());
    onPlot(plot, "tap", ({ x, y }) => {
      const found = this.nearest(x, y);
      if (found) this.onChoose(...found);
    });
    plot.x_range.change.connect(() => {
      this.sketch(this.isCrowded);
      clearTimeout(this.settling);
      this.settling = setTimeout(() => this.draw(), SETTLE_MS);
    });
    this.width = this.canvas.clientWidth;
    new ResizeObserver(() => {
      if (this.canvas.clientWidth === this.width) return;
      this.width = this.canvas.clientWidth;
      this.fitWhole();
    }).observe(this.canvas);
  }

  async show() {
    this.view = await Bokeh.Plotting.show(this.plot, this.canvas);
  }

  get unitsPerPixel() {
    return (this.plot.y_range.end - this.plot.y_range.start) / this.height;
  }

  lookAt([x, y], unitsPerPixel) {
    const [across, up] = [this.canvas.clientWidth, this.height].map((pixels) => (pixels * unitsPerPixel) / 2);
    this.plot.y_range.setv({ start: y - up, end: y + up });
    this.plot.x_range.setv({ start: x - across, end: x + across });
  }

  fitWhole() {
    const [across, up] = this.plan.size;
    const toolbars = 60; // pixels, for the one on the left and as many on the right
    this.wholeScale = MARGIN * Math.max(across / Math.max(this.canvas.clientWidth - toolbars, 1), up / this.height, 1);
    this.lookAt([across / 2, up / 2], this.wholeScale);
  }

  /** Come near enough to an element to read the ids around it. */
  zoomTo(sort, at) {
    const [x, y] = this.places[sort][at];
    const distances = this.places.node.map((place) => Math.hypot(place[0] - x, place[1] - y)).sort((a, b) => a - b);
    const neighbours = distances[Math.min(15, distances.length - 1)];
    const [xs, ys] = sort === "link" ? this.plan.paths[at] : [[x], [y]];
    const own = Math.max(...xs.map((one, step) => Math.hypot(one - x, ys[step] - y)));
    this.lookAt([x, y], Math.min(Math.max((2.2 * Math.max(neighbours, own)) / this.height, 1), this.wholeScale));
  }

  highlight(sort, at) {
    const paths = sort === "link" ? [this.plan.paths[at]] : [];
    this.sources.chosenLink.data = { xs: paths.map(([xs]) => xs), ys: paths.map(([, ys]) => ys) };
    this.sources.chosenNode.data = this.columns(sort === "node" ? [this.places.node[at]] : []);
  }

  /** The sort and the number of what lies under a point. A node is preferred, unless a pipe is too short to pick then. */
  nearest(x, y) {
    const closest = (things, distance) =>
      things.reduce((best, thing, at) => {
        const pixels = distance(thing) / this.unitsPerPixel;
        return pixels < best.pixels ? { pixels, at } : best;
      }, { pixels: Infinity });
    const node = closest(this.places.node, (place) => Math.hypot(place[0] - x, place[1] - y));
    if (node.pixels < Math.min(REACH.node, this.dotSize)) return ["node", node.at];
    const link = closest(this.plan.paths, (path) => distanceToPath(path, x, y));
    return link.pixels < REACH.link ? ["link", link.at] : null;
  }

  nameOf(sort, at) {
    const word = sort === "node" ? "node" : this.plan.link_types[at];
    return `${word[0].toUpperCase()}${word.slice(1)} ${this.plan.ids[sort][at]}`;
  }

  hover({ x, y, sx, sy }) {
    const found = this.nearest(x, y);
    if (found) this.tip.show(sx, sy, this.nameOf(...found), this.describe(...found));
    else this.tip.hide();
  }

  /**
   * `links` and `nodes` each have a legend's `label`, its `keys`, and the key of each element as `chosen`.
   * `widths`, `labels` and `directions` are by link, and `broken` has the numbers of the nodes and the links to ring.
   */
  paint(looks) {
    this.looks = looks;
    this.draw();
    drawLegend(this.legend, this.plan, looks);
  }

  isInView([x, y]) {
    const { x_range: across, y_range: up } = this.plot;
    return across.start <= x && x <= across.end && up.start <= y && y <= up.end;
  }

  inView(sort) {
    return this.places[sort].flatMap((place, at) => (this.isInView(place) ? [at] : []));
  }

  /** While a crowded map moves, it has only thin lines, which take a fraction of the time to draw. */
  sketch(isWanted) {
    this.hairlines.visible = isWanted;
    this.lines.visible = this.dots.visible = !isWanted;
  }

  /** Marks and lines shrink where many are in view. */
  draw() {
    const { nodes } = this.looks;
    const seen = this.inView("node");
    const scale = Math.min(Math.max(13 / Math.sqrt(seen.length + 1), 0.3), 1);
    const thinning = Math.sqrt(scale);
    this.drawLinks(thinning);
    const drawn = this.places.node.flatMap((_, at) => (nodes.chosen[at] || seen.length <= MOST_LABELS ? [at] : []));
    this.sources.nodes.data = {
      ...this.columns(drawn.map((at) => this.places.node[at])),
      colour: drawn.map((at) => nodes.chosen[at]?.colour ?? "white"),
    };
    this.dotSize = 10 * scale;
    this.isCrowded = seen.length > MOST_DOTS;
    this.dots.glyph.setv({ size: this.dotSize, marker: this.isCrowded ? "square" : "circle", line_color: this.isCrowded ? null : INK });
    this.sketch(false);
    this.drawRings(this.dotSize + 7 * thinning);
    const seenLinks = this.inView("link");
    this.drawArrows(seenLinks);
    this.drawLabels(seen, seenLinks);
  }

  /** Links that look alike share a line with gaps in it, which is drawn sooner. The widest lie on top. */
  drawLinks(thinning) {
    const { links, widths } = this.looks;
    const lines = [];
    const unfinished = new Map();
    this.plan.paths.forEach(([xs, ys], at) => {
      const colour = links.chosen[at]?.colour ?? GREY;
      const width = thinning * (links.chosen[at]?.width ?? widths[at]);
      let line = unfinished.get(colour + width);
      if (!line || line.xs.length > POINTS_IN_A_LINE) {
        line = { xs: [], ys: [], colour, width };
        unfinished.set(colour + width, line);
        lines.push(line);
      }
      line.xs.push(...xs, NaN);
      line.ys.push(...ys, NaN);
    });
    lines.sort((first, second) => first.width - second.width);
    this.sources.links.data = inColumns(lines, ["xs", "ys", "colour", "width"]);
  }

  /** Where rings would hide the network, one stands for those around it. */
  drawRings(size) {
    const places = ["node", "link"].flatMap((sort) => this.looks.broken[sort].map((at) => this.places[sort][at]));
    const cell = RING_SPACING * this.unitsPerPixel;
    const isCrowded = places.filter((place) => this.isInView(place)).length > MOST_RINGS;
    this.sources.broken.data = this.columns(isCrowded ? oneInEachCell(places, cell) : places);
    this.rings.glyph.size = size;
  }

  drawArrows(seenLinks) {
    const { directions } = this.looks;
    const shown = seenLinks.filter((at) => directions[at] && this.lengths[at] > SHORTEST_WITH_ARROW * this.unitsPerPixel);
    const arrows = (shown.length > MOST_ARROWS ? [] : shown).map((at) => {
      const [x, y, angle] = along(this.plan.paths[at], ARROW_AT);
      return [x, y, angle - (directions[at] * Math.PI) / 2]; // the marker points up
    });
    this.sources.arrows.data = { ...this.columns(arrows), angle: arrows.map(([, , angle]) => angle) };
  }

  /** A link is labelled only where enough of it still shows. */
  drawLabels(seenNodes, seenLinks) {
    const hasRoom = (at) => this.lengths[at] > 2 * LETTER_WIDTH * this.looks.labels[at].length * this.unitsPerPixel;
    const sized = seenLinks.filter((at) => this.looks.labels[at]);
    const few = (numbers) => (numbers.length > MOST_LABELS ? [] : numbers);
    const above = (this.dotSize / 2 + 9) * this.unitsPerPixel;
    const labels = [
      ...few(seenNodes).map((at) => ({ x: this.places.node[at][0], y: this.places.node[at][1] + above, text: this.plan.ids.node[at], colour: INK })),
      ...few(sized).filter(hasRoom).map((at) => ({ x: this.places.link[at][0], y: this.places.link[at][1], text: this.looks.labels[at], colour: BLUE })),
    ];
    const placed = withoutOverlaps(labels, this.unitsPerPixel);
    this.sources.labels.data = inColumns(placed, ["x", "y", "text", "colour"]);
  }
}
