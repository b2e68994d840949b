// Figures of the ground and the array: a section under a line, and a map of one layer under an area.

import { choice, fill } from "./dom.js";
import { fixed, plain } from "./format.js";
import { BLUE, Chart, GREY, INK, ORANGE, UNMEASURED, axis, colourBar, narrow } from "./plotting.js";

const spread = (colours) => colours.map((colour, n) => [n / (colours.length - 1), colour]);
const known = (grid) => grid.flat().filter((value) => value != null);
export const transposed = (grid) => (grid[0] ?? []).map((_, column) => grid.map((row) => row[column]));

// The least range keeps the scatter of unchanged ground pale.
export function changeScale(grid, least = 10) {
  const largest = known(grid).reduce((most, value) => Math.max(most, Math.abs(value)), least);
  const limit = 5 * Math.ceil(largest / 5);
  const colours = ["#7f2704", "#d9560b", "#fdb474", "#ffffff", "#9ecae1", "#3585bf", "#08306b"];
  return { colorscale: spread(colours), least: -limit, most: limit };
}

// For the smallest thing that would be caught. It ends at a multiple of `step`, and at five steps at most.
export function smallestScale(grid, step) {
  const largest = known(grid).reduce((most, value) => Math.max(most, value), step);
  return { colorscale: spread(["#f7fcf0", "#a8ddb5", "#43a2ca", "#084081"]), least: 0, most: step * Math.min(5, Math.ceil(largest / step)) };
}

// The half-space is drawn half as deep again as its top, which is about how far it is seen.
export const layerEdges = (top_m) => [...top_m, 1.5 * top_m.at(-1) || 1];

export function cellEdges(centres) {
  if (centres.length === 1) return [centres[0] - 0.5, centres[0] + 0.5];
  const between = centres.slice(1).map((centre, n) => (centre + centres[n]) / 2);
  return [2 * centres[0] - between[0], ...between, 2 * centres.at(-1) - between.at(-1)];
}

export function heatMap(x, y, z, scale, title, hover) {
  const { colorscale, least, most } = scale;
  return { type: "heatmap", x, y, z, colorscale, zmin: least, zmax: most, colorbar: colourBar(title), hoverongaps: false, hovertemplate: `${hover}<extra></extra>` };
}

const FAULTY = { color: ORANGE, symbol: "x", size: 11 };
const GEOPHONES = {
  ok: { color: BLUE, symbol: "triangle-down", size: 9 },
  "not known": { color: GREY, symbol: "triangle-down-open", size: 9 },
  dead: { ...FAULTY, color: INK },
  reversed: { ...FAULTY, symbol: "triangle-up" },
  clock: { ...FAULTY, symbol: "diamond" },
  noisy: { ...FAULTY, symbol: "star" },
  clipped: { ...FAULTY, symbol: "square" },
  response: { ...FAULTY, symbol: "hexagon" },
  misplaced: { ...FAULTY, symbol: "triangle-right" },
};

export function geophones(array, place) {
  const stateOf = (channel) => channel.state ?? "not known";
  return [...new Set(array.channels.map(stateOf))].sort().map((state) => {
    const channels = array.channels.filter((channel) => stateOf(channel) === state);
    const [x, y] = transposed(channels.map(place));
    const text = channels.map((channel) => plain(`${channel.id}: ${state}, at ${fixed(channel.position_m, 1)} m`));
    return { x, y, text, mode: "markers", name: plain(`${state} (${channels.length})`), marker: GEOPHONES[state] ?? FAULTY, hoverinfo: "text", cliponaxis: false };
  });
}

// Map coordinates run into the millions, so the plan is drawn from the first geophone.
function planFrame(array) {
  const origin = array.channels.reduce((a, b) => (Math.abs(b.position_m) < Math.abs(a.position_m) ? b : a));
  const moved = Math.hypot(origin.x_m, origin.y_m) > 5000;
  const [x0, y0] = moved ? [origin.x_m, origin.y_m] : [0, 0];
  const place = ({ x_m, y_m }) => [x_m - x0, y_m - y0];
  const title = (name, offset) => (moved ? `${name} − ${fixed(offset, 1)} (m)` : `${name} (m)`);
  return { place, origin: place(origin), xaxis: axis(title("x", x0)), yaxis: axis(title("y", y0), { scaleanchor: "x" }) };
}

function alertRings(alerts, place) {
  const local = alerts.filter((alert) => alert.kind === "local");
  if (!local.length) return [];
  const [x, y] = transposed(local.map(place));
  const marker = { symbol: "circle-open", size: 38, color: ORANGE, line: { width: 3 } };
  return [{ x, y, mode: "markers", name: "alert", marker, text: local.map((alert) => plain(alert.sentence)), hoverinfo: "text" }];
}

export function planFigure(array, alerts) {
  const { place, origin, xaxis, yaxis } = planFrame(array);
  const annotations = [{ x: origin[0], y: origin[1], text: "position 0", ax: 24, ay: -30, arrowhead: 0, arrowwidth: 1, arrowcolor: GREY, standoff: 7 }];
  const line = { color: UNMEASURED, width: 14 };
  const [x, y] = transposed((array.road_m ?? []).map(([x_m, y_m]) => place({ x_m, y_m })));
  const data = [...geophones(array, place), ...alertRings(alerts, place)];
  // As a shape, a long road does not stretch the axes as far as a trace would.
  const shapes = x ? [{ type: "path", path: `M${x.map((_, n) => `${x[n]},${y[n]}`).join("L")}`, line, layer: "below", showlegend: true, name: "road" }] : [];
  const [xs, ys] = transposed(array.channels.map(place));
  const margin = 0.15 * Math.max(...array.channels.map((channel) => Math.abs(channel.position_m)));
  const around = (values) => [Math.min(...values) - margin, Math.max(...values) + margin];
  return { data, layout: { height: 300, showlegend: true, shapes, annotations, xaxis: { ...xaxis, range: around(xs) }, yaxis: { ...yaxis, range: around(ys) } } };
}

function alertMarks(alerts, [left, right]) {
  const marks = alerts.filter((alert) => alert.seen_by === "dispersion").map((alert) => {
    const local = alert.kind === "local";
    const halfWidth = (alert.width_m ?? (right - left) / 8) / 2;
    const [x0, x1] = local ? [alert.position_m - halfWidth, alert.position_m + halfWidth] : [left, right];
    const [y0, y1] = alert.depth_m;
    const text = local ? "Local alert" : "Site alert";
    return [
      { type: "rect", x0, x1, y0, y1, line: { color: INK, width: 2, dash: local ? "solid" : "dot" } },
      { x: local ? alert.position_m : left, xanchor: local ? "center" : "left", y: y1, yanchor: "top", text, showarrow: false, bgcolor: INK, font: { color: "#fff" }, borderpad: 3 },
    ];
  });
  const [shapes = [], annotations = []] = transposed(marks);
  return { shapes, annotations };
}

function sectionFigure({ places, values, std, scale, title, unit, deepest_m, height }, array, alerts) {
  const [x, y] = [cellEdges(places.position_m), layerEdges(places.top_m)];
  const hover = `%{z:.1f}${std ? " ± %{customdata:.1f}" : ""} ${unit} at %{x:.1f} m, %{y:.1f} m deep`;
  const cells = { ...heatMap(x, y, transposed(values), scale, title, hover), customdata: std && transposed(std) };
  const bottom = deepest_m ?? y.at(-1);
  const ends = [array.channels[0].position_m, array.channels.at(-1).position_m];
  const range = [Math.min(ends[0], x[0]), Math.max(ends[1], x.at(-1))];
  const marks = alertMarks(alerts, range);
  const ground = { type: "rect", x0: range[0], x1: range[1], y0: 0, y1: bottom, fillcolor: UNMEASURED, line: { width: 0 }, layer: "below" };
  const layout = {
    height: height + (narrow() ? 20 : 0),
    showlegend: false,
    xaxis: axis("Position along the array (m)", { range, showgrid: false }),
    yaxis: axis("Depth (m)", { range: [bottom, -0.06 * bottom], showgrid: false }),
    shapes: [ground, ...marks.shapes],
    annotations: marks.annotations,
  };
  return { data: [cells, ...geophones(array, (channel) => [channel.position_m, -0.03 * bottom])], layout };
}

function mapFigure({ places, values, scale, title, unit, height }, array, alerts, layer) {
  const { place, xaxis, yaxis } = planFrame(array);
  const seen = places.xy_m.map(([x_m, y_m], n) => [...place({ x_m, y_m }), values[n][layer]]).filter((point) => point[2] != null);
  const [x = [], y = [], color = []] = transposed(seen);
  const marker = { color, colorscale: scale.colorscale, cmin: scale.least, cmax: scale.most, colorbar: colourBar(title), symbol: "square", size: 24, line: { color: GREY, width: 1 } };
  const cells = { x, y, mode: "markers", marker, hovertemplate: `%{marker.color:.1f} ${unit}<extra></extra>` };
  const dots = geophones(array, place).map((trace) => ({ ...trace, marker: { ...trace.marker, size: trace.marker.size / 2 } }));
  return { data: [cells, ...dots, ...alertRings(alerts, place)], layout: { height: height + 80, showlegend: false, xaxis, yaxis } };
}

export class GroundChart extends Chart {
  #layer;

  // `field` is from one of the functions below, or the sentence that says why there is none.
  showField(field, array, alerts = []) {
    if (typeof field === "string" || array.is_line) {
      fill(this.controls);
      return this.show(typeof field === "string" ? field : sectionFigure(field, array, alerts));
    }
    const edges = layerEdges(field.places.top_m);
    const layers = field.places.top_m.map((top, n) => [n, `${fixed(top, 1)} to ${fixed(edges[n + 1], 1)} m`]);
    const alerted = alerts.length ? field.places.top_m.findLastIndex((top) => top <= alerts[0].depth_m[0]) : undefined;
    const layer = Math.min(this.#layer ?? alerted ?? Math.floor(layers.length / 3), layers.length - 1);
    this.latest = [field, array, alerts];
    fill(this.controls, choice("Depth", layers, layer, (chosen) => {
      this.#layer = Number(chosen);
      this.showField(...this.latest);
    }));
    return this.show(mapFigure(field, array, alerts, layer));
  }
}

const TOO_SHORT = "No stretch of the array was measured by itself.";

export function changeField(change) {
  const values = change.local_percent;
  if (!known(values).length) return TOO_SHORT;
  return { places: change, values, std: change.local_std_percent, scale: changeScale(values), title: "Change of Vs (%)", unit: "%", height: 300 };
}

export function vsField(section) {
  const resolved = (row, n) => row.map((value, layer) => (section.top_m[layer] < section.resolved_depth_m[n] ? value : null));
  const values = section.vs_mps.map(resolved);
  if (!known(values).length) return TOO_SHORT;
  const scale = { colorscale: "Viridis", least: Math.min(...known(values)), most: Math.max(...known(values)) };
  const deepest_m = Math.max(...known(section.resolved_depth_m));
  return { places: section, values, std: section.std_mps, scale, title: "Vs (m/s)", unit: "m/s", deepest_m, height: 300 };
}

export function sensitivityField(sensitivity) {
  const values = sensitivity.smallest_percent;
  if (!known(values).length) return TOO_SHORT;
  return { places: sensitivity, values, scale: smallestScale(values, 10), title: "Smallest change caught (%)", unit: "%", height: 300 };
}

export function phaseFigure(change) {
  const order = change.position_m.map((_, n) => n).sort((a, b) => change.position_m[a] - change.position_m[b]);
  const values = order.map((n) => change.phase_percent[n]);
  if (!known(values).length) return TOO_SHORT;
  const x = cellEdges(order.map((n) => change.position_m[n]));
  const cells = heatMap(x, cellEdges(change.frequency_hz), transposed(values), changeScale(values, 5), "Change (%)", "%{z:.1f} % at %{x:.1f} m, %{y:.1f} Hz");
  const [xaxis, yaxis] = [axis("Position along the array (m)", { showgrid: false }), axis("Frequency (Hz)", { showgrid: false })];
  return { data: [cells], layout: { height: 300, plot_bgcolor: UNMEASURED, xaxis, yaxis } };
}
