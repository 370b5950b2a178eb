const LABEL_HEIGHT = 13; // pixels
const LETTER_WIDTH = 6.5;

/** Those of the labels that overlap no earlier one. Each has its `text`, and its middle `x` and `y` in map units. */
function withoutOverlaps(labels, unitsPerPixel) {
  const placed = [];
  const overlap = (first, second) =>
    Math.abs(first.y - second.y) < LABEL_HEIGHT * unitsPerPixel &&
    Math.abs(first.x - second.x) < ((first.text.length + second.text.length + 1) / 2) * LETTER_WIDTH * unitsPerPixel;
  for (const label of labels) {
    if (!placed.some((other) => overlap(label, other))) placed.push(label);
  }
  return placed;
}
