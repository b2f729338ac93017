
// The text, the table and the controls.

const HEADINGS = {
  start: "start (s)", end: "end (s)", doppler_hz: "Doppler (Hz)", vibration_hz: "vibration (Hz)",
  displacement: "amplitude (m)", feature_used: "I/Q used (share)", distance: "travelled (m)", ghost_of: "ghost of",
};
const [first, last] = data.time;
const steps = Math.min(data.scans - 1, 1000);
const lines = fill(byId("tracks"), data.columns.map((name) => HEADINGS[name] ?? name), data.rows);
let chosen = null;

function drawViews() {
  const step = (last - first) / steps, now = first + step * byId("slider").value;
  byId("clock").textContent = `${shown(now)} s`;
  return Promise.all(views.map((view) => drawView(view, now, step, chosen)));
}

function choose(place) {
  chosen = data.tracks[place];
  lines.forEach((line, k) => line.setAttribute("aria-selected", k === place));
  return Promise.all([drawViews(), drawDetail(chosen)]);
}

function onUse(element, action) {
  element.tabIndex = 0;
  element.addEventListener("click", action);
  element.addEventListener("keydown", (event) => event.key === "Enter" && action());
}

lines.forEach((line, place) => {
  const track = data.tracks[place];
  line.classList.toggle("muted", Boolean(track.muted));
  line.firstChild.style.borderLeft = `6px ${track.muted ? "dotted" : "solid"} ${colourOf(track)}`;
  onUse(line, () => choose(place));
});
byId("tracks").querySelectorAll("th").forEach((heading, column, all) => onUse(heading, () => {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  all.forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const order = (...pair) => {
    const [a, b] = pair.map((k) => data.rows[k][column]);
    return a === null || b === null ? (a === null) - (b === null) : sign * ((a > b) - (a < b));
  };
  byId("tracks").tBodies[0].append(...[...lines.keys()].sort(order).map((k) => lines[k]));
}));

let playing = null;
function setPlaying(wanted) {
  clearTimeout(playing);
  byId("play").textContent = wanted ? "Pause" : "Play";
  playing = wanted ? setTimeout(() => {
    byId("slider").stepUp(Math.ceil(steps / 250));
    drawViews();
    setPlaying(Number(byId("slider").value) < steps);
  }, 60) : null;
}
byId("play").addEventListener("click", () => {
  if (playing === null && Number(byId("slider").value) === steps) byId("slider").value = 0;
  setPlaying(playing === null);
});
Object.assign(byId("slider"), { max: steps, value: Math.round(steps / 2), oninput: drawViews });

document.title = byId("title").textContent = data.title;
for (const part of ["found", "assumed", "check"]) byId(part).textContent = data[part].join(" ");
data.warnings.forEach((text) => add(byId("warnings"), "p", `Warning: ${text}`));
data.notes.forEach((text) => add(byId("notes"), "p", text));
fill(byId("settings"), ["setting", "value", "estimated"],
     data.settings.map(([name, value, isEstimated]) => [name, value, isEstimated ? "yes" : "no"]));
byId("scene").classList.toggle("flat", data.flat);
byId("ranges").parentElement.hidden = !views.includes(RANGES);

const weight = (track) => (track.muted ? 0 : track.hits);
const main = data.tracks.reduce((best, track, k) => (weight(track) > weight(data.tracks[best]) ? k : best), 0);
(data.tracks.length ? choose(main) : drawViews()).then(() => {
  for (const view of views) {
    const plot = byId(view.id);
    plot.on("plotly_afterplot", () => placeLabels(plot, view.labels));
    plot.on("plotly_click", ({ points }) => {
      const place = data.tracks.findIndex((track) => track.id === points[0].customdata);
      if (place >= 0) choose(place);
    });
  }
  document.body.dataset.drawn = "true";
});
