"use strict";
// Users' text goes into the page by textContent alone, and never into Plotly.

const data = JSON.parse(document.getElementById("content").textContent);
const byId = (id) => document.getElementById(id);
const colourOf = (track) => data.colours[track.id % data.colours.length];
const PLOT = { responsive: true, displaylogo: false,
               modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };

function add(parent, tag, text) {
  const element = parent.appendChild(document.createElement(tag));
  if (text !== undefined) element.textContent = text;
  return element;
}

function shown(value) {
  if (value === null) return "";
  return typeof value === "number" && !Number.isInteger(value) ? Number(value.toPrecision(4)) : value;
}

function fill(table, headings, rows) {
  table.replaceChildren();
  if (!rows.length) return [];
  const head = add(add(table, "thead"), "tr");
  headings.forEach((heading) => add(head, "th", heading));
  const body = add(table, "tbody");
  return rows.map((row) => {
    const line = add(body, "tr");
    row.forEach((value, column) => {
      const cell = add(line, "td", shown(value));
      cell.dataset.heading = headings[column];
      cell.classList.toggle("text", typeof value === "string");
    });
    return line;
  });
}

function countUpTo(sorted, value) {
  let low = 0, high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] <= value) low = middle + 1; else high = middle;
  }
  return low;
}

// A picture comes as a byte for each cell, row by row.
function heatmap({ x, y, bytes, span }, colorscale) {
  const cells = Float32Array.from(atob(bytes), (cell) => (cell.charCodeAt(0) * span) / 255);
  const z = y.map((_, row) => cells.subarray(row * x.length, (row + 1) * x.length));
  return { type: "heatmap", x, y, z, zmin: 0, zmax: span, colorscale, showscale: false, zsmooth: "best" };
}
