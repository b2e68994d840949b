// What stands behind a stack: its gather, its curve and its profile.

import { fixed, plain } from "./format.js";
import { heatMap } from "./ground-figures.js";
import { geophoneAxis, lineName, linesOf, pointOf, underLines, where } from "./places.js";
import { BLUE, GREY, INK, ORANGE, axis, narrow } from "./plotting.js";

const BAND = { mode: "lines", fill: "toself", fillcolor: "#0072b230", line: { width: 0 }, hoverinfo: "skip" };

const FINER = 3;
const LOBES = 4;

// Lanczos interpolation, since four samples a period draw as zigzags.
function smoothed(trace) {
  const sinc = (x) => (x ? Math.sin(Math.PI * x) / (Math.PI * x) : 1);
  return Array.from({ length: FINER * (trace.length - 1) + 1 }, (_, n) => {
    const at = n / FINER;
    let sum = 0;
    for (let k = Math.floor(at) - LOBES + 1; k <= at + LOBES; k++) sum += (trace[k] ?? 0) * sinc(at - k) * sinc((at - k) / LOBES);
    return sum;
  });
}

// Half as long again as most traces take to peak. The rest of the window is empty.
function lastSampleShown({ traces, start_s, rate_hz }) {
  const peaks = traces.map((trace) => trace.findIndex((value) => Math.abs(value) === 1)).sort((a, b) => a - b);
  const zero = -start_s * rate_hz;
  return Math.ceil(Math.max(zero + 1.6 * (peaks[Math.floor(0.9 * (peaks.length - 1))] - zero), 3 * zero));
}

// Wiggles with their positive lobes filled. All traces form one line, which draws far faster than one each.
export function gatherFigure(gather, array) {
  const position = new Map(array.channels.map((channel) => [channel.id, channel.position_m]));
  const places = array.is_line ? gather.channels.map((id) => position.get(id)) : gather.offset_m;
  const swing = (0.9 * (Math.max(...places) - Math.min(...places))) / Math.max(places.length - 1, 1);
  const last = lastSampleShown(gather);
  const traces = gather.traces.map((trace) => smoothed(trace.slice(0, last)));
  const time = traces[0].map((_, n) => 1000 * (gather.start_s + n / FINER / gather.rate_hz));
  const joined = (shape) => ({
    x: traces.flatMap((trace, n) => [places[n], ...trace.map((value) => places[n] + swing * shape(value)), places[n], null]),
    y: traces.flatMap(() => [time[0], ...time, time.at(-1), null]),
    mode: "lines",
    hoverinfo: "skip",
  });
  const wiggles = joined((value) => value);
  const lobes = { ...joined((value) => Math.max(value, 0)), fill: "toself", fillcolor: INK, line: { width: 0 } };
  const isSource = gather.channels.map((id) => id === gather.source);
  const receivers = {
    x: places,
    y: places.map(() => time[0]),
    mode: "markers",
    marker: { symbol: isSource.map((is) => (is ? "star" : "triangle-down")), color: isSource.map((is) => (is ? ORANGE : BLUE)), size: isSource.map((is) => (is ? 16 : 8)), opacity: 1 },
    text: gather.channels.map((id, n) => plain(`${id}, ${fixed(gather.offset_m[n], 1)} m from the source`)),
    hoverinfo: "text",
    cliponaxis: false,
  };
  const line = linesOf(array).find((channels) => channels.some((channel) => channel.id === gather.source));
  const xaxis = array.is_line ? geophoneAxis(line, array) : axis("Distance from the source (m)", { showgrid: false });
  const layout = { height: 440, showlegend: false, xaxis, yaxis: axis("Lag (ms)", { range: [time.at(-1), time[0]] }) };
  return { data: [lobes, { ...wiggles, line: { color: INK, width: 0.7 } }, receivers], layout };
}

const COHERENCE = [[0, "#ffffff"], [0.5, "#b5d4e8"], [1, "#3f8fc4"]];

// Any of the three may be absent: an image with no curve shows why none was picked.
export function curveFigure(curve, profile, image) {
  const hovertemplate = "%{y:.1f} m/s at %{x:.1f} Hz<extra></extra>";
  const data = [];
  if (curve) data.push({ x: curve.frequency_hz, y: curve.velocity_mps, error_y: { array: curve.std_mps, color: "#17232e80", thickness: 1, width: 0 }, name: "Measured ± 1σ", mode: "markers", marker: { color: INK, size: 5 }, hovertemplate });
  if (curve && profile) data.push({ x: profile.fitted.frequency_hz, y: profile.fitted.velocity_mps, name: "From the profile", mode: "lines", line: { color: ORANGE, width: 2 }, hovertemplate });
  if (image) data.push(heatMap(image.frequency_hz, image.velocity_mps, image.coherence, { colorscale: COHERENCE, least: 0, most: 1 }, "Coherence", "%{z:.2f} at %{x:.1f} Hz, %{y:.0f} m/s"));
  const within = image && curve && { range: [Math.max(0.4 * Math.min(...curve.velocity_mps), image.velocity_mps[0]), Math.min(2 * Math.max(...curve.velocity_mps), image.velocity_mps.at(-1))] };
  return { data, layout: { height: narrow() ? 420 : 380, showlegend: Boolean(curve), xaxis: axis("Frequency (Hz)", { showgrid: !image }), yaxis: axis("Phase velocity (m/s)", { showgrid: !image, ...within }) } };
}

export function similarityFigure(change, array) {
  const lines = underLines(change, array);
  const data = lines.map(({ channels, rows }, n) => ({
    x: rows.map((row) => change.position_m[row]),
    y: rows.map((row) => change.local_similarity[row]),
    text: rows.map((row) => where(pointOf(change.xy_m[row]))),
    name: plain(lineName(channels, array)),
    mode: array.is_line ? "lines+markers" : "markers",
    line: { color: [BLUE, ORANGE, INK][n % 3] },
    hovertemplate: "%{y:.3f} at %{text}<extra></extra>",
  }));
  const least = Math.min(0.9, ...change.local_similarity.map((value) => (value ?? 1) - 0.02));
  return { data, layout: { height: 300, showlegend: lines.length > 1, xaxis: geophoneAxis(linesOf(array)[0], array), yaxis: axis("Similarity", { range: [least, 1.005] }) } };
}

export function profileFigure(profile, height = 380) {
  const depth = profile.resolved_depth_m;
  const layers = profile.top_m.map((_, n) => n).filter((n) => profile.top_m[n] < depth);
  const y = layers.flatMap((n) => [profile.top_m[n], Math.min(profile.top_m[n + 1] ?? depth, depth)]);
  const stairs = (sigmas) => layers.flatMap((n) => Array(2).fill(profile.vs_mps[n] + sigmas * profile.std_mps[n]));
  const data = [
    { ...BAND, x: [...stairs(-1), ...stairs(1).reverse()], y: [...y, ...[...y].reverse()], name: "± 1σ" },
    { x: stairs(0), y, mode: "lines", name: "Vs", line: { color: BLUE, width: 2 }, hovertemplate: "%{x:.0f} m/s at %{y:.1f} m<extra></extra>" },
  ];
  const limit = { type: "line", xref: "paper", x0: 0, x1: 1, y0: depth, y1: depth, line: { color: GREY, dash: "dash", width: 1 } };
  const label = { xref: "paper", x: 0, xanchor: "left", y: depth, yanchor: "top", text: "The data see no deeper", showarrow: false, font: { color: "#55626e" } };
  const layout = { height, showlegend: true, shapes: [limit], annotations: [label], xaxis: axis("Vs (m/s)"), yaxis: axis("Depth (m)", { range: [1.1 * depth, 0] }) };
  return { data, layout };
}
