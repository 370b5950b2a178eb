const EARTH = "#8a6a45";
const WATER = "#5aa9e6";
const FONT = "system-ui, sans-serif";

/** A chart as wide as its holder. Its labels are plain text, whatever signs they hold. */
function chart(height, xLabel, yLabel, options = {}) {
  const plot = Bokeh.Plotting.figure({ height, sizing_mode: "stretch_width", tools: "pan,box_zoom,reset,save", ...options });
  plot.toolbar.logo = null;
  plot.xaxis.axis_label = new Bokeh.PlainText({ text: xLabel });
  plot.yaxis.axis_label = new Bokeh.PlainText({ text: yLabel });
  plot.axis.axis_label_text_font_style = "normal";
  plot.axis.axis_label_text_font = FONT;
  plot.axis.axis_line_color = GREY;
  plot.axis.minor_tick_line_color = null;
  return plot;
}

/** Call `handle` for each event of this name on a plot that is yet to be shown. */
function onPlot(plot, name, handle) {
  plot.setv({ js_event_callbacks: { ...plot.js_event_callbacks, [name]: [{ execute: handle }] } }, { silent: true });
}

/** One element's values through the hours, for the design and as given. */
function hoursChart(label, hours, design, asGiven) {
  const plot = chart(220, "Hour", label);
  const drawn = (values) => values.map((value) => value ?? NaN);
  if (asGiven) plot.line({ x: hours, y: drawn(asGiven), line_color: GREY, line_width: 2, legend_label: "As given" });
  plot.line({ x: hours, y: drawn(design), line_color: BLUE, line_width: 2, legend_label: "Design" });
  plot.scatter({ x: hours, y: drawn(design), size: 4, color: BLUE });
  return plot;
}

/** The long section of the branch that a sewer's pipe is in. `onPipe(event, pipe)` hears of the pointer. */
function sectionChart(section, chosen, onPipe) {
  const pipes = section.branches.find((branch) => branch.includes(chosen));
  let distance = 0;
  const ends = pipes.map((pipe) => [distance, (distance += section.length[pipe])]);
  const filledTo = (share) =>
    pipes.map((pipe) => {
      const [up, down] = section.invert[pipe];
      const depth = share(pipe) * section.height[pipe];
      return [up, down, down + depth, up + depth];
    });
  const xs = ends.map(([start, end]) => [start, end, end, start]);
  const atEnds = (levels) => pipes.flatMap((pipe) => levels[pipe]);

  const plot = chart(280, section.distance_label, section.level_label);
  const x = ends.flat();
  plot.segment({ x0: x, x1: x, y0: atEnds(section.floor), y1: atEnds(section.ground), line_color: GREY, line_width: 3 });
  plot.line({ x, y: atEnds(section.ground), line_color: EARTH, line_width: 2 });
  plot.patches({ xs, ys: filledTo((pipe) => section.fill[pipe]), fill_color: WATER, line_color: null });
  const walls = filledTo(() => 1);
  plot.patches({ xs, ys: walls, fill_color: null, line_color: INK });
  const at = pipes.indexOf(chosen);
  plot.patches({ xs: [xs[at]], ys: [walls[at]], fill_color: null, line_color: HIGHLIGHT, line_width: 3 });
  onPlot(plot, "mousemove", (event) => onPipe(event, pipes[ends.findIndex(([start, end]) => start <= event.x && event.x <= end)]));
  return plot;
}
