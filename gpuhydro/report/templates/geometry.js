// A path is its x and then its y, each as a list.

function stretches([xs, ys]) {
  return xs.slice(1).map((x, at) => ({ x: xs[at], y: ys[at], across: x - xs[at], up: ys[at + 1] - ys[at] }));
}

function lengthOf(path) {
  return stretches(path).reduce((total, { across, up }) => total + Math.hypot(across, up), 0);
}

/** The point at a share of a path's length, and the path's angle there. */
function along(path, share) {
  let left = share * lengthOf(path);
  const parts = stretches(path);
  for (const [at, { x, y, across, up }] of parts.entries()) {
    const length = Math.hypot(across, up);
    const part = left / (length || 1);
    if (left <= length || at === parts.length - 1) return [x + part * across, y + part * up, Math.atan2(up, across)];
    left -= length;
  }
}

function distanceToPath([xs, ys], x, y) {
  let least = Infinity;
  for (let at = 1; at < xs.length; at++) {
    const across = xs[at] - xs[at - 1];
    const up = ys[at] - ys[at - 1];
    const projected = ((x - xs[at - 1]) * across + (y - ys[at - 1]) * up) / (across ** 2 + up ** 2 || 1);
    const share = Math.min(Math.max(projected, 0), 1);
    least = Math.min(least, (xs[at - 1] + share * across - x) ** 2 + (ys[at - 1] + share * up - y) ** 2);
  }
  return Math.sqrt(least);
}
