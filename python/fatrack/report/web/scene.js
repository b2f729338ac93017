
// The tracks over their data: from above, and over time.

// SVG needs no graphics driver, and stays quick up to about this many marks.
const MOST_MARKS = 5000;
const MOST_ELLIPSES = 300;
const MUTED_NAMES = { ghost: "ghosts", still: "still objects" };

// A view says which of a path's values run across it, and which up.
const SCENE = { id: "scene", across: data.flat ? "x" : "t", up: "y", picture: data.flat ? null : data.range_time };
const RANGES = { id: "ranges", across: "t", up: "range", picture: data.range_time };
const views = data.flat && data.range_time ? [SCENE, RANGES] : [SCENE];

// Many paths as one trace, with a gap between each two.
function joined(paths, { across, up } = SCENE) {
  return { x: paths.flatMap((path) => [...path[across], null]), y: paths.flatMap((path) => [...path[up], null]) };
}

const lineTrace = (name, points, line, more) => ({ ...points, name, mode: "lines", line, hoverinfo: "skip", ...more });

function someDetections(begin, end) {
  const x = [], y = [], step = Math.max((end - begin) / MOST_MARKS, 1);
  for (let place = begin; place < end; place += step) {
    x.push(data.detections[SCENE.across][Math.floor(place)]);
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

function pictureTraces(picture) {
  return [
    { ...heatmap(picture, [[0, "#ffffff"], [1, "#585858"]]), name: "moving echoes", showlegend: true,
      hovertemplate: "%{x} s, %{y} m: %{z:.0f} dB<extra></extra>" },
    lineTrace("static echoes", { x: picture.static, y: picture.y }, { color: "#c9b37e", width: 1 },
              { xaxis: "x2", fill: "tozerox", showlegend: false }),
  ];
}

function trackTraces(view) {
  return ["ghost", "still", null].flatMap((muted) => {
    const kind = data.tracks.filter((track) => track.muted === muted), name = MUTED_NAMES[muted] ?? "tracks";
    return data.colours.flatMap((color) => {
      const own = kind.filter((track) => colourOf(track) === color);
      if (!own.length) return [];
      return lineTrace(name, joined(own, view), { color, width: 1.5, dash: muted ? "dot" : "solid" }, {
        opacity: muted ? 0.7 : 1, legendgroup: name, showlegend: own.includes(kind[0]), hoverinfo: "all",
        customdata: own.flatMap((track) => [...track.t.map(() => track.id), null]),
        hovertemplate: "track %{customdata}<extra></extra>" });
    });
  });
}

function sensorTraces() {
  if (!data.sensors.length) return [];
  const paths = (lists) => joined(lists.filter(Boolean).map(([x, y]) => ({ x, y })));
  return [
    lineTrace("sensors' paths", paths(data.sensors.map(({ path }) => path)), { color: "#000", width: 1 }, { showlegend: false }),
    { name: "sensors", mode: "markers", hoverinfo: "skip", marker: { symbol: "triangle-up", size: 10, color: "#000" },
      x: data.sensors.map(({ path }) => path[0].at(-1)), y: data.sensors.map(({ path }) => path[1].at(-1)) },
    lineTrace("coverage", paths(data.sensors.map((sensor) => sensor.outline)), { color: "#777", width: 1, dash: "dot" }),
  ];
}

function fixedTraces(view) {
  const traces = view.picture ? pictureTraces(view.picture) : [];
  if (view !== SCENE) return [...traces, ...trackTraces(view)];
  if (data.clutter) {
    traces.push({ ...data.clutter, type: "heatmap", name: "clutter", showlegend: true, showscale: false,
      colorscale: [[0, "#ffffff"], [1, "#c9b37e"]], zsmooth: "best", zmin: 0,
      hovertemplate: `clutter: %{z:.3g} a second and ${data.flat ? "m²" : data.ordinate[1]}<extra></extra>` });
  }
  traces.push({ ...someDetections(0, data.detections.t.length), name: "detections", mode: "markers", hoverinfo: "skip",
                marker: { size: 3, color: view.picture ? "#000" : "#b0b0b0" }, visible: view.picture ? "legendonly" : true });
  return [...traces, ...trackTraces(view), ...sensorTraces(),
          lineTrace("truth", joined(data.truth), { color: "#000", width: 1, dash: "dash" })];
}

function layoutOf(view) {
  const isPlan = view.across === "x", [name, unit] = view === SCENE ? data.ordinate : ["range", "m"];
  const layout = {
    margin: { l: 50, r: 10, t: 25, b: 40 }, dragmode: "zoom", uirevision: 1,
    legend: { orientation: "h", y: 0, yref: "container", yanchor: "bottom" },
    xaxis: { title: { text: isPlan ? "x (m)" : data.time_label, standoff: 4 }, zeroline: false, automargin: true },
    yaxis: { title: { text: isPlan ? "y (m)" : `${name} (${unit})` }, zeroline: false, scaleanchor: isPlan ? "x" : false },
  };
  if (view.picture) {
    Object.assign(layout.xaxis, { domain: [0, 0.89], range: [...data.time], showgrid: false });
    Object.assign(layout.yaxis, { range: [view.picture.y[0], view.picture.y.at(-1)], showgrid: false });
    layout.xaxis2 = { domain: [0.91, 1], title: { text: "static<br>(dB)", standoff: 4, font: { size: 11 } },
                      tickvals: [Math.floor(Math.max(...view.picture.static))], rangemode: "tozero", fixedrange: true, tickangle: 0 };
  } else if (isPlan && data.sensors.some((sensor) => sensor.outline)) {
    // The view starts on what was seen, which the coverage may far exceed.
    const paths = [data.detections, ...data.tracks, ...data.sensors.map(({ path: [x, y] }) => ({ x, y }))];
    for (const axis of ["x", "y"]) {
      const values = paths.flatMap((path) => path[axis]);
      const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b)));
      layout[`${axis}axis`].range = [low - (high - low) / 15, high + (high - low) / 15];
    }
  }
  return layout;
}

// From above, the tracks of that moment have labels. Over time, all have, as near to it as they come.
function labelsOf(view, places, chosen) {
  const sensors = view.across === "x" ? data.sensors.filter(({ name }) => name) : [];
  const rank = ({ track, isAlive }) => (track === chosen ? 0 : 1 + 2 * Boolean(track.muted) + !isAlive);
  return [
    ...sensors.map(({ name, path }) => ({ text: name, x: path[0].at(-1), y: path[1].at(-1), muted: true })),
    ...places.filter(({ isAlive }) => isAlive || view.across === "t").sort((a, b) => rank(a) - rank(b)).map(({ track, k }) => (
      { text: `${track.id}`, x: track[view.across][k], y: track[view.up][k], muted: track.muted, colour: colourOf(track) })),
  ];
}

function drawView(view, now, step, chosen) {
  view.fixed ??= fixedTraces(view);
  view.layout ??= layoutOf(view);
  const places = data.tracks.map((track) => ({ track, k: Math.max(countUpTo(track.t, now + step / 2) - 1, 0),
    isAlive: track.t[0] <= now + step / 2 && now - step / 2 <= track.t.at(-1) }));
  const alive = places.filter(({ isAlive }) => isAlive), times = data.detections.t;
  const moment = view !== SCENE || view.picture ? [] : [
    { ...someDetections(countUpTo(times, now - step / 2), countUpTo(times, now + step / 2)), name: "detections now",
      mode: "markers", marker: { size: 5, color: "#000" }, hoverinfo: "x+y" },
    lineTrace(data.spread_label, joined(alive.slice(0, MOST_ELLIPSES).map(({ track, k }) => outline(track, k))), { width: 1, color: "#444" }),
  ];
  view.labels = labelsOf(view, places, chosen);
  return Plotly.react(view.id, [
    ...view.fixed,
    lineTrace("chosen", joined(chosen ? [chosen] : [], view), { width: 3, color: chosen ? colourOf(chosen) : "#000" }, { showlegend: false }),
    ...moment,
    { x: alive.map(({ track, k }) => track[view.across][k]), y: alive.map(({ track, k }) => track[view.up][k]), name: "now",
      showlegend: false, mode: "markers", customdata: alive.map(({ track }) => track.id),
      marker: { size: alive.map(({ track }) => (track.muted ? 6 : 9)), opacity: alive.map(({ track }) => (track.muted ? 0.7 : 1)),
                color: alive.map(({ track }) => colourOf(track)) },
      hovertemplate: "track %{customdata}<extra></extra>" },
  ], view.layout, PLOT).then((plot) => placeLabels(plot, view.labels));
}
