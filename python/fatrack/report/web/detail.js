
// The chosen track's own panels.

const RATE_TICKS = Array.from({ length: 10 }, (_, k) => [1, 3].map((digit) => Number(`${digit}e${k - 4}`))).flat();

function inHandyUnit({ x, y }) {
  const largest = y.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  const [unit, scale] = largest >= 0.5 ? ["m", 1] : largest >= 1e-4 ? ["mm", 1e3] : ["µm", 1e6];
  return [unit, { x, y: y.map((value) => (value === null ? null : scale * value)) }];
}

function panelsOf(track) {
  const curve = (points) => [{ ...points, mode: "lines", line: { color: colourOf(track), width: 1.3 } }];
  const [name, unit] = data.ordinate, panels = [];
  if (track.spectrogram) {
    panels.push([track.spectrogram.is_of_chirps ? "Doppler in a<br>frame (Hz)" : "Doppler (Hz)", [
      { ...heatmap(track.spectrogram, "Cividis"), hovertemplate: "%{y} Hz: %{z:.0f} dB<extra></extra>" },
      { ...track.doppler, mode: "lines", line: { color: "#fff", width: 0.7 } }]]);
  }
  for (const key of ["displacement", "sway"].filter((key) => track[key])) {
    const [length, points] = inHandyUnit(track[key]);
    panels.push([`${key === "sway" ? "vibration" : key}<br>(${length})`, curve(points)]);
  }
  if (track.speed) panels.push([`${data.flat ? "speed" : `${name} rate`}<br>(${unit}/s)`, curve({ x: track.t, y: track.speed })]);
  return [...panels, ["existence", curve({ x: track.t, y: track.existence })]];
}

function plotIn(id, height, traces, layout) {
  byId(id).hidden = false;
  byId(id).style.height = `${height}px`;
  const common = { margin: { l: 76, r: 10, t: 10, b: 38 }, showlegend: false, font: { size: 11 } };
  return Plotly.newPlot(id, traces, { ...common, ...layout }, { ...PLOT, displayModeBar: false });
}

// The phase's own spectrum, under the rates that were found in it.
function drawRates(track) {
  const millimetres = (metres) => metres && 1e3 * metres;
  fill(byId("vibrations"), ["vibration (Hz)", "per minute", "amplitude (mm)", "in phase (rad)"],
       track.vibrations.map(([hertz, metres, depth]) => [hertz, 60 * hertz, millimetres(metres), depth]));
  byId("rates").hidden = true;
  if (!track.rates) return null;
  const { x, y } = track.rates;
  const marks = track.vibrations.map(([hertz]) => (
    { type: "line", x0: hertz, x1: hertz, yref: "paper", y0: 0, y1: 1, layer: "below", line: { color: "#000", width: 1, dash: "dot" } }));
  const text = marks.length ? "rate (Hz); those found are dotted" : "rate (Hz); none stands out";
  return plotIn("rates", 160, [{ name: "", x, y: data.has_wavelength ? y.map(millimetres) : y, mode: "lines", line: { color: colourOf(track), width: 1.3 } }], {
    shapes: marks, xaxis: { type: "log", tickvals: RATE_TICKS, title: { text, standoff: 4 } },
    yaxis: { type: "log", dtick: 1, exponentformat: "power", title: { text: `amplitude<br>(${data.has_wavelength ? "mm" : "rad"})`, standoff: 6 }, automargin: true } });
}

function drawDetail(track) {
  const panels = panelsOf(track);
  const layout = { grid: { rows: panels.length, columns: 1, ygap: 0.15 }, xaxis: { title: { text: data.time_label, standoff: 4 }, zeroline: false } };
  const traces = panels.flatMap(([text, parts], k) => {
    layout[`yaxis${k ? k + 1 : ""}`] = { title: { text, standoff: 6 }, automargin: true, zeroline: false, range: text === "existence" ? [-0.05, 1.05] : undefined };
    return parts.map((part) => ({ name: "", meta: text, ...part, yaxis: `y${k + 1}` }));
  });
  byId("chosen").textContent = `Track ${track.id}${{ ghost: ", a likely ghost", still: ", which never moves" }[track.muted] ?? ""}`;
  byId("lacks").textContent = track.lacks ?? "";
  return Promise.all([plotIn("detail", 50 + 110 * panels.length, traces, layout), drawRates(track)]);
}
