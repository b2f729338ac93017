"use strict";
// Users' text goes into the page by textContent alone, and into Plotly through asText.

const data = JSON.parse(document.getElementById("content").textContent);
const byId = (id) => document.getElementById(id);
const asText = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const colourOf = (track) => data.colours[track.id % data.colours.length];
const across = (path) => (data.flat ? path.x : path.t);
const PLOT = { responsive: true, displaylogo: false, scrollZoom: true,
               modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
// SVG needs no graphics driver, and stays quick up to about this many marks.
const MOST_MARKS = 5000;
const MOST_ELLIPSES = 300;
const HEADINGS = {
  start: "start (s)", end: "end (s)", doppler_hz: "Doppler (Hz)", vibration_hz: "vibration (Hz)",
  displacement: "amplitude (m)", feature_used: "I/Q used", distance: "travelled (m)", ghost_of: "ghost of",
};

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
    row.forEach((value) => add(line, "td", shown(value)));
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

// Many paths as one trace, with a gap between each two.
function joined(paths) {
  return { x: paths.flatMap((path) => [...across(path), null]), y: paths.flatMap((path) => [...path.y, null]) };
}

function someDetections(begin, end) {
  const x = [], y = [], step = Math.max((end - begin) / MOST_MARKS, 1);
  for (let place = begin; place < end; place += step) {
    x.push(across(data.detections)[Math.floor(place)]);
    y.push(data.detections.y[Math.floor(place)]);
  }
  return { x, y };
}

function outline(track, k) {
  const [xx, xy, yy] = track.spread.map((values) => values[k]);
  const a = Math.sqrt(xx);
  if (!data.flat) return { t: [track.t[k], track.t[k]], y: [track.y[k] - 2 * a, track.y[k] + 2 * a] };
  const b = a > 0 ? xy / a : 0, c = Math.sqrt(Math.max(yy - b * b, 0));
  const angles = Array.from({ length: 25 }, (_, n) => (n * Math.PI) / 12);
  return { x: angles.map((angle) => track.x[k] + 2 * a * Math.cos(angle)),
           y: angles.map((angle) => track.y[k] + 2 * (b * Math.cos(angle) + c * Math.sin(angle))) };
}

function fixedTraces() {
  const line = (name, paths, style, more) =>
    ({ ...joined(paths), name, mode: "lines", line: style, hoverinfo: "skip", ...more });
  const traces = [];
  if (data.clutter) {
    traces.push({ ...data.clutter, type: "heatmap", name: "clutter", showlegend: true, showscale: false,
      colorscale: [[0, "#ffffff"], [1, "#c9b37e"]], zsmooth: "best", zmin: 0,
      hovertemplate: `clutter: %{z:.3g} a second and ${data.flat ? "m²" : data.ordinate[1]}<extra></extra>` });
  }
  traces.push({ ...someDetections(0, data.detections.t.length), name: "detections", mode: "markers",
                marker: { size: 3, color: "#b0b0b0" }, hoverinfo: "skip" });
  data.colours.forEach((color) => {
    const own = data.tracks.filter((track) => colourOf(track) === color);
    traces.push(line("tracks", own, { color, width: 1.5 }, {
      legendgroup: "tracks", showlegend: own.includes(data.tracks[0]), hoverinfo: "all",
      customdata: own.flatMap((track) => [...track.t.map(() => track.id), null]),
      hovertemplate: "track %{customdata}<extra></extra>" }));
  });
  if (data.truth.length) traces.push(line("truth", data.truth, { color: "#000", width: 1, dash: "dash" }));
  const covered = data.sensors.filter((sensor) => sensor.outline);
  const asPath = ([x, y]) => ({ x, y });
  if (data.sensors.length) {
    traces.push(line("sensors", data.sensors.map((sensor) => asPath(sensor.path)), { color: "#000", width: 1 }, { showlegend: false }));
    traces.push({ name: "sensors", mode: "markers+text", textposition: "top center", hoverinfo: "skip",
      x: data.sensors.map((sensor) => sensor.path[0].at(-1)), y: data.sensors.map((sensor) => sensor.path[1].at(-1)),
      text: data.sensors.map((sensor) => asText(sensor.name)), marker: { symbol: "triangle-up", size: 10, color: "#000" } });
  }
  if (covered.length) {
    traces.push(line("coverage", covered.map((sensor) => asPath(sensor.outline)), { color: "#777", width: 1, dash: "dot" }));
  }
  return traces;
}

const [first, last] = data.time;
const steps = Math.min(data.counts.scans - 1, 1000);
const fixed = fixedTraces();
const layout = {
  margin: { l: 55, r: 10, t: 30, b: 45 }, dragmode: "zoom", uirevision: 1, legend: { orientation: "h", y: -0.12 },
  xaxis: { title: { text: data.flat ? "x (m)" : data.time_label }, zeroline: false },
  yaxis: { title: { text: data.flat ? "y (m)" : `${data.ordinate[0]} (${data.ordinate[1]})` }, zeroline: false, scaleanchor: data.flat ? "x" : false },
};
if (data.sensors.some((sensor) => sensor.outline)) {
  // The view starts on what was seen, which the coverage may far exceed.
  const paths = [data.detections, ...data.tracks, ...data.sensors.map(({ path: [x, y] }) => ({ x, y }))];
  for (const axis of ["x", "y"]) {
    const values = paths.flatMap((path) => path[axis]);
    const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b)));
    layout[`${axis}axis`].range = [low - (high - low) / 15, high + (high - low) / 15];
  }
}
let chosen = null;

function drawScene() {
  const step = (last - first) / steps, now = first + step * byId("slider").value;
  const alive = data.tracks
    .filter((track) => track.t[0] <= now + step / 2 && now - step / 2 <= track.t.at(-1))
    .map((track) => [track, Math.max(countUpTo(track.t, now + step / 2) - 1, 0)]);
  const times = data.detections.t;
  byId("clock").textContent = `${shown(now)} s`;
  return Plotly.react("scene", [
    ...fixed,
    { ...joined(chosen ? [chosen] : []), name: "chosen", mode: "lines", showlegend: false, hoverinfo: "skip",
      line: { width: 4, color: chosen ? colourOf(chosen) : "#000" } },
    { ...someDetections(countUpTo(times, now - step / 2), countUpTo(times, now + step / 2)), name: "detections now",
      mode: "markers", marker: { size: 5, color: "#000" }, hoverinfo: "x+y" },
    { ...joined(alive.slice(0, MOST_ELLIPSES).map(([track, k]) => outline(track, k))), name: data.spread_label,
      mode: "lines", line: { width: 1, color: "#444" }, hoverinfo: "skip" },
    { x: alive.map(([track, k]) => across(track)[k]), y: alive.map(([track, k]) => track.y[k]), name: "now",
      showlegend: false, mode: alive.length > 50 ? "markers" : "markers+text", textposition: "top right", cliponaxis: false,
      text: alive.map(([track]) => track.id), customdata: alive.map(([track]) => track.id),
      marker: { size: 9, color: alive.map(([track]) => colourOf(track)) }, hovertemplate: "track %{text}<extra></extra>" },
  ], layout, PLOT);
}

function drawDetail(track) {
  const line = { color: colourOf(track), width: 1.5 };
  const panels = [["existence", [{ x: track.t, y: track.existence, mode: "lines", line }]]];
  if (track.speed) panels.unshift([`speed (${data.ordinate[1]}/s)`, [{ x: track.t, y: track.speed, mode: "lines", line }]]);
  if (track.spectrogram) {
    panels.push(["Doppler (Hz)", [
      { ...track.spectrogram, type: "heatmap", colorscale: "Cividis", showscale: false, hovertemplate: "%{y} Hz: %{z} dB<extra></extra>" },
      { x: track.echo_t, y: track.doppler, mode: "lines", line: { color: "#fff", width: 1 } }]]);
  }
  if (track.displacement) panels.push(["displacement (m)", [{ x: track.echo_t, y: track.displacement, mode: "lines", line }]]);
  const own = { height: 50 + 125 * panels.length, margin: { l: 60, r: 10, t: 10, b: 40 }, showlegend: false,
    grid: { rows: panels.length, columns: 1, ygap: 0.15 }, font: { size: 11 }, xaxis: { title: { text: data.time_label }, zeroline: false } };
  const traces = panels.flatMap(([text, parts], k) => {
    own[`yaxis${k ? k + 1 : ""}`] = { title: { text }, zeroline: false, range: text === "existence" ? [-0.05, 1.05] : undefined };
    return parts.map((part) => ({ name: "", ...part, yaxis: `y${k + 1}` }));
  });
  byId("detail").style.height = `${own.height}px`;
  fill(byId("vibrations"), ["vibration (Hz)", "a minute", "amplitude (m)", "phase depth (rad)"],
       track.vibrations.map(([hertz, metres, depth]) => [hertz, 60 * hertz, metres, depth]));
  return Plotly.newPlot("detail", traces, own, { ...PLOT, scrollZoom: false });
}

const lines = fill(byId("tracks"), data.columns.map((name) => HEADINGS[name] ?? name), data.rows);

function choose(place) {
  chosen = data.tracks[place];
  lines.forEach((line, k) => line.setAttribute("aria-selected", k === place));
  byId("chosen").textContent = `Track ${chosen.id}`;
  return Promise.all([drawScene(), drawDetail(chosen)]);
}

function onUse(element, action) {
  element.tabIndex = 0;
  element.addEventListener("click", action);
  element.addEventListener("keydown", (event) => event.key === "Enter" && action());
}

lines.forEach((line, place) => {
  line.firstChild.style.borderLeft = `6px solid ${colourOf(data.tracks[place])}`;
  onUse(line, () => choose(place));
});
byId("tracks").querySelectorAll("th").forEach((heading, column, all) => onUse(heading, () => {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  all.forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const key = (k) => (data.rows[k][column] === null ? Number.MAX_VALUE : sign * data.rows[k][column]);
  byId("tracks").tBodies[0].append(...[...lines.keys()].sort((a, b) => key(a) - key(b)).map((k) => lines[k]));
}));

let playing = null;
function setPlaying(wanted) {
  clearTimeout(playing);
  byId("play").textContent = wanted ? "Pause" : "Play";
  playing = wanted ? setTimeout(() => {
    byId("slider").stepUp(Math.ceil(steps / 250));
    drawScene();
    setPlaying(Number(byId("slider").value) < steps);
  }, 60) : null;
}
byId("play").addEventListener("click", () => {
  if (playing === null && Number(byId("slider").value) === steps) byId("slider").value = 0;
  setPlaying(playing === null);
});
Object.assign(byId("slider"), { max: steps, value: Math.round(steps / 2), oninput: drawScene });

const count = (number, word) => `${number.toLocaleString("en")} ${word}${number === 1 ? "" : "s"}`;
document.title = byId("title").textContent = data.title;
byId("counts").textContent = `${count(data.counts.tracks, "track")} from ${count(data.counts.detections, "detection")}. ` +
  "Drag to zoom. Click a track to choose it, a heading to sort, or the legend to hide a layer.";
data.warnings.forEach((text) => add(byId("warnings"), "p", `Warning: ${text}`));
data.notes.forEach((text) => add(byId("notes"), "p", text));
fill(byId("settings"), ["setting", "value", "from"],
     data.settings.map(([name, value, isEstimated]) => [name, value, isEstimated ? "estimated" : "given or default"]));

const longest = data.tracks.reduce((best, track, k) => (track.t.length > data.tracks[best].t.length ? k : best), 0);
(data.tracks.length ? choose(longest) : drawScene()).then(() => {
  byId("scene").on("plotly_click", ({ points }) => {
    const place = data.tracks.findIndex((track) => track.id === points[0].customdata);
    if (place >= 0) choose(place);
  });
  document.body.dataset.drawn = "true";
});
