const SYMBOLS = { square: "\u25A0", triangle: "\u25B2", diamond: "\u25C6", plus: "\u271A" };

/** Every band of a quantity is listed, but only the sizes and actions that are on the map. */
function drawLegend(holder, plan, { links, nodes, broken }) {
  const entry = (sign, words) => element("li", {}, sign, element("span", {}, words));
  const line = (colour, width, dash = "solid") => element("i", { style: `border-top: ${width}px ${dash} ${colour}` });
  const dot = (colour) => element("i", { className: "dot", style: `background: ${colour}` });
  const symbol = (sign, colour) => element("i", { style: `color: ${colour}` }, sign);
  const part = ({ label, keys, chosen }, sign) => {
    const used = new Set(chosen);
    const entries = keys.filter((key) => !key.width || used.has(key)).map((key) => entry(sign(key), key.words));
    return entries.length ? [element("h4", {}, label), element("ul", {}, ...entries)] : [];
  };
  const marks = plan.marks.map(({ marker, name }) => entry(marker === "diamond" ? symbol("\u25C7", BLUE) : symbol(SYMBOLS[marker], INK), name));
  if (plan.kept.length) marks.push(entry(line(GREY, 2, "dashed"), "Left as it is"));
  if (broken.node.length + broken.link.length) marks.push(entry(symbol("\u25EF", RED), "Limit broken"));
  holder.replaceChildren(
    ...part(links, (key) => line(key.colour, key.width ?? 3)),
    ...part(nodes, (key) => dot(key.colour)),
    element("ul", {}, ...marks),
  );
}
