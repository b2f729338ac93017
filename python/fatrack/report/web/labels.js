
// Plotly lets labels fall on each other, so they are laid over its plot here.

const MOST_LABELS = 80;
const RINGS = [7, 21, 35];
const SIDES = [[1, -1], [1, 1], [-1, -1], [-1, 1], [0, -1], [0, 1], [1, 0], [-1, 0]];

// Each goes to the nearest free place, in their order. One that finds none is left out.
function placeLabels(plot, labels) {
  const layer = plot.nextElementSibling, { xaxis, yaxis } = plot._fullLayout, taken = [];
  const isIn = (axis, from, to) => from >= axis._offset && to <= axis._offset + axis._length;
  layer.replaceChildren();
  const inView = labels
    .map((label) => ({ ...label, x: xaxis._offset + xaxis.l2p(label.x), y: yaxis._offset + yaxis.l2p(label.y) }))
    .filter(({ x, y }) => isIn(xaxis, x + 1, x - 1) && isIn(yaxis, y + 1, y - 1))
    .slice(0, MOST_LABELS);
  const spans = inView.map(({ text, muted, colour }) => {
    const span = add(layer, "span", text.length > 24 ? `${text.slice(0, 23)}…` : text);
    if (muted) span.className = "muted"; else span.style.color = colour;
    return span;
  });
  const sizes = spans.map((span) => span.getBoundingClientRect());
  inView.forEach(({ x, y }, k) => {
    const { width, height } = sizes[k];
    const free = RINGS
      .flatMap((ring) => SIDES.map(([across, down]) => ({ width, height,
        left: x + across * (ring + width / 2) - width / 2, top: y + down * (ring + height / 4) - height / 2 })))
      .find(({ left, top }) => isIn(xaxis, left, left + width) && isIn(yaxis, top, top + height) &&
        taken.every((other) => left >= other.left + other.width + 1 || other.left >= left + width + 1 ||
                               top >= other.top + other.height + 1 || other.top >= top + height + 1));
    if (!free) return spans[k].remove();
    taken.push(free);
    Object.assign(spans[k].style, { left: `${free.left}px`, top: `${free.top}px` });
  });
}
