// Figures of the ground and the array: a section under a line, and a map of one layer under an area.

import { choice, fill } from "./dom.js";
import { fixed, plain } from "./format.js";
import { alongTheStreet, geophoneAxis, linesOf, nearestGeophone, pointOf, shortNames, underLines, where } from "./places.js";
import { BLUE, Chart, GREY, INK, ORANGE, PURPLE, UNMEASURED, axis, colourBar, narrow } from "./plotting.js";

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

export function geophones(array, place, more = {}) {
  const stateOf = (channel) => channel.state ?? "not known";
  return [...new Set(array.channels.map(stateOf))].sort().map((state) => {
    const channels = array.channels.filter((channel) => stateOf(channel) === state);
    const [x, y] = transposed(channels.map(place));
    const text = channels.map((channel) => plain(`${channel.id}: ${state}, at ${where(channel)}`));
    return { x, y, text, mode: "markers", name: plain(`${state} (${channels.length})`), marker: GEOPHONES[state] ?? FAULTY, hoverinfo: "text", cliponaxis: false, ...more };
  });
}

// A map grid's coordinates are written in full, as sentences give them, so fewer of them fit.
function planFrame(array) {
  const few = Math.abs(array.channels[0].x_m) > 5000 && { nticks: 4, tickangle: 0 };
  const place = ({ x_m, y_m }) => [x_m, y_m];
  return { place, xaxis: axis("x (m)", { tickformat: "~f", ...few }), yaxis: axis("y (m)", { tickformat: "~f", scaleanchor: "x" }) };
}

function alertRings(alerts, place) {
  const local = alerts.filter((alert) => alert.kind === "local");
  if (!local.length) return [];
  const [x, y] = transposed(local.map(place));
  const marker = { symbol: "circle-open", size: 38, color: ORANGE, line: { width: 3 } };
  return [{ x, y, mode: "markers", name: "alert", marker, text: local.map((alert) => plain(alert.sentence)), hoverinfo: "text" }];
}

export function findingMarks(findings, place) {
  const marks = (name, some, color) => {
    const [x, y] = transposed(some.map(place));
    const marker = { symbol: "diamond-open", size: 16, color, line: { width: 2.5 } };
    return x ? [{ x, y, mode: "markers", name, marker, text: some.map((each) => plain(each.sentence)), hoverinfo: "text" }] : [];
  };
  const open = findings.filter((each) => !each.known && !each.dismissed);
  return [...marks("finding", open, ORANGE), ...marks("explained", findings.filter((each) => !open.includes(each)), GREY)];
}

// Each is a dashed circle, true to scale. Those that an alert was raised within are shown for as long as it is.
export function worksOutlines(works, alerts, place) {
  const all = new Map([...alerts.flatMap((alert) => alert.works ?? []), ...works].map((each) => [each.key, each]));
  return [...all.values()].map(({ x_m, y_m, radius_m, sentence }, n) => {
    const angles = Array.from({ length: 49 }, (_, step) => (step * Math.PI) / 24);
    const [x, y] = transposed(angles.map((angle) => place({ x_m: x_m + radius_m * Math.cos(angle), y_m: y_m + radius_m * Math.sin(angle) })));
    return { x, y, mode: "lines", name: "roadworks", legendgroup: "works", showlegend: !n, line: { color: PURPLE, width: 2.5, dash: "dash" }, text: plain(sentence), hoverinfo: "text" };
  });
}

// Names for the geophones nearest to each alert, and for the ends of each line if `ends`.
export function geophoneNames(array, alerts, place, ends) {
  const name = shortNames(array);
  const near = alerts.filter((alert) => alert.kind === "local").map((alert) => nearestGeophone(array.channels, alert));
  const named = new Set([...near, ...(ends ? linesOf(array).flatMap((line) => [line[0], line.at(-1)]) : [])]);
  return [...named].map((channel) => {
    const [x, y] = place(channel);
    return { x, y, yshift: 13, text: plain(name(channel.id)), showarrow: false, bgcolor: "#ffffffb0", borderpad: 0, font: { size: 11 } };
  });
}

export function planFigure(array, alerts, height, findings = [], works = []) {
  const { place, xaxis, yaxis } = planFrame(array);
  const annotations = geophoneNames(array, alerts, place, true);
  const line = { color: UNMEASURED, width: 14 };
  const [x, y] = transposed((array.road_m ?? []).map(([x_m, y_m]) => place({ x_m, y_m })));
  const data = [...geophones(array, place), ...alertRings(alerts, place), ...findingMarks(findings, place), ...worksOutlines(works, alerts, place)];
  // As a shape, a long road does not stretch the axes as far as a trace would.
  const shapes = x ? [{ type: "path", path: `M${x.map((_, n) => `${x[n]},${y[n]}`).join("L")}`, line, layer: "below", showlegend: true, name: "road" }] : [];
  const [xs, ys] = transposed([...array.channels, ...findings, ...works, ...alerts.filter((alert) => alert.kind === "local")].map(place));
  const margin = 0.15 * Math.max(...array.channels.map((channel) => Math.abs(channel.position_m)));
  const around = (values) => [Math.min(...values) - margin, Math.max(...values) + margin];
  return { data, layout: { height, showlegend: true, shapes, annotations, xaxis: { ...xaxis, range: around(xs) }, yaxis: { ...yaxis, range: around(ys) } } };
}

function alertMarks(alerts, [left, right], refs) {
  const marks = alerts.filter((alert) => alert.seen_by === "dispersion").map((alert) => {
    const local = alert.kind === "local";
    const halfWidth = (alert.width_m ?? (right - left) / 8) / 2;
    const [x0, x1] = local ? [alert.position_m - halfWidth, alert.position_m + halfWidth] : [left, right];
    const [y0, y1] = alert.depth_m;
    const text = local ? "Local alert" : "Site alert";
    return [
      { ...refs, type: "rect", x0, x1, y0, y1, line: { color: INK, width: 2, dash: local ? "solid" : "dot" } },
      { ...refs, x: local ? alert.position_m : left, xanchor: local ? "center" : "left", y: y1, yanchor: "top", text, showarrow: false, bgcolor: INK, font: { color: "#fff" }, borderpad: 3 },
    ];
  });
  const [shapes = [], annotations = []] = transposed(marks);
  return { shapes, annotations };
}

// The section under one line, as part `n` of `count`.
function lineSection(field, array, { channels, rows }, alerts, range, n, count) {
  const { places, values, std, scale, title, unit, levels } = field;
  const number = n ? n + 1 : "";
  const [axes, refs] = [{ xaxis: `x${number}`, yaxis: `y${number}` }, { xref: `x${number}`, yref: `y${number}` }];
  const own = (grid) => transposed(rows.map((row) => grid[row]));
  const text = own(places.xy_m.map((xy, row) => values[row].map((_, level) => `${std ? `± ${fixed(std[row][level], 1)} ` : ""}${unit} at ${where(pointOf(xy))}`)));
  const cells = heatMap(cellEdges(rows.map((row) => places.position_m[row])), levels.edges, own(values), scale, title, `%{z:.1f} %{text}, %{y:.1f} ${levels.unit}`);
  const [top, bottom] = [levels.top, field.deepest_m ?? levels.bottom];
  const above = top + 0.07 * (top - bottom);
  const marks = alertMarks(alerts.filter((alert) => alert.kind !== "local" || nearestGeophone(array.channels, alert).line === channels[0].line), range, refs);
  const ground = { ...refs, type: "rect", x0: range[0], x1: range[1], y0: top, y1: bottom, fillcolor: UNMEASURED, line: { width: 0 }, layer: "below" };
  const gap = 96 / (sectionHeight(count) - 70);
  const share = (1 - gap * (count - 1)) / count;
  const domain = [Math.max(1 - n * (share + gap) - share, 0), 1 - n * (share + gap)];
  return {
    data: [{ ...cells, ...axes, text, showscale: !n }, ...geophones({ channels }, (channel) => [channel.position_m, (top + above) / 2], axes)],
    shapes: [ground, ...marks.shapes],
    annotations: marks.annotations,
    axes: {
      [`xaxis${number}`]: geophoneAxis(channels, array, { range, anchor: axes.yaxis }),
      [`yaxis${number}`]: axis(levels.title, { range: [bottom, above], showgrid: false, domain, anchor: axes.xaxis }),
    },
  };
}

export const sectionHeight = (lines) => 120 + 180 * lines;

const extent = (values) => [Math.min(...values), Math.max(...values)];

// Each line has a section of its own: the ground under one kerb says nothing of that under the other.
function sectionFigure(field, array, alerts) {
  const { places } = field;
  const lines = field.midway ? [{ channels: alongTheStreet(array), rows: places.position_m.map((_, n) => n) }] : underLines(places, array);
  const positions = (channels) => channels.map((channel) => channel.position_m);
  const spans = lines.map(({ channels, rows }) => extent([...cellEdges(rows.map((row) => places.position_m[row])), ...positions(channels)]));
  // Kerbs that run side by side share their range. A side road has its own.
  const rangeOf = ([first, last]) => extent(spans.filter(([from, to]) => from < last && to > first).flat());
  const parts = lines.map((line, n) => lineSection(field, array, line, alerts, rangeOf(spans[n]), n, lines.length));
  const all = (name) => parts.flatMap((part) => part[name]);
  const height = sectionHeight(lines.length) + (narrow() ? 30 : 0);
  return { data: all("data"), layout: { height, showlegend: false, shapes: all("shapes"), annotations: all("annotations"), ...Object.assign({}, ...all("axes")) } };
}

function mapFigure({ places, values, scale, title, unit }, array, alerts, works, layer) {
  const { place, xaxis, yaxis } = planFrame(array);
  const seen = places.xy_m.map(([x_m, y_m], n) => [...place({ x_m, y_m }), values[n][layer]]).filter((point) => point[2] != null);
  const [x = [], y = [], color = []] = transposed(seen);
  const marker = { color, colorscale: scale.colorscale, cmin: scale.least, cmax: scale.most, colorbar: colourBar(title), symbol: "square", size: 24, line: { color: GREY, width: 1 } };
  const cells = { x, y, mode: "markers", marker, hovertemplate: `%{marker.color:.1f} ${unit}<extra></extra>` };
  const dots = geophones(array, place).map((trace) => ({ ...trace, marker: { ...trace.marker, size: trace.marker.size / 2 } }));
  return { data: [cells, ...dots, ...alertRings(alerts, place), ...worksOutlines(works, alerts, place)], layout: { height: 380, showlegend: false, xaxis, yaxis } };
}

export class GroundChart extends Chart {
  #layer;

  // `field` is from one of the functions below, or the sentence that says why there is none.
  showField(field, array, alerts = [], works = []) {
    if (typeof field === "string" || array.is_line) {
      fill(this.controls);
      return this.show(typeof field === "string" ? field : sectionFigure(field, array, alerts));
    }
    const { edges, unit, name } = field.levels;
    const layers = edges.slice(1).map((edge, n) => [n, `${fixed(edges[n], 1)} to ${fixed(edge, 1)} ${unit}`]);
    const alerted = alerts.length ? edges.findLastIndex((top) => top <= alerts[0].depth_m[0]) : undefined;
    const layer = Math.min(this.#layer ?? alerted ?? Math.floor(layers.length / 3), layers.length - 1);
    this.latest = [field, array, alerts, works];
    fill(this.controls, choice(name, layers, layer, (chosen) => {
      this.#layer = Number(chosen);
      this.showField(...this.latest);
    }));
    return this.show(mapFigure(field, array, alerts, works, layer));
  }
}

const TOO_SHORT = "No stretch of the array was measured by itself.";

function depths({ top_m }) {
  const edges = layerEdges(top_m);
  return { edges, top: 0, bottom: edges.at(-1), name: "Depth", title: "Depth (m)", unit: "m deep" };
}

export function changeField(change) {
  const values = change.local_percent;
  if (!known(values).length) return TOO_SHORT;
  return { places: change, values, std: change.local_std_percent, scale: changeScale(values), title: "Change of Vs (%)", unit: "%", levels: depths(change) };
}

// Parallel lines are inverted together, so their section lies midway between them.
export function vsField(section) {
  const resolved = (row, n) => row.map((value, layer) => (section.top_m[layer] < section.resolved_depth_m[n] ? value : null));
  const values = section.vs_mps.map(resolved);
  if (!known(values).length) return TOO_SHORT;
  const scale = { colorscale: "Viridis", least: Math.min(...known(values)), most: Math.max(...known(values)) };
  const deepest_m = Math.max(...known(section.resolved_depth_m));
  return { places: section, values, std: section.std_mps, scale, title: "Vs (m/s)", unit: "m/s", deepest_m, levels: depths(section), midway: true };
}

export function sensitivityField(sensitivity) {
  const values = sensitivity.smallest_percent;
  if (!known(values).length) return TOO_SHORT;
  return { places: sensitivity, values, scale: smallestScale(values, 10), title: "Smallest change caught (%)", unit: "%", levels: depths(sensitivity) };
}

export function phaseField(change) {
  const [values, edges] = [change.phase_percent, cellEdges(change.frequency_hz)];
  if (!known(values).length) return TOO_SHORT;
  const levels = { edges, top: edges.at(-1), bottom: edges[0], name: "Frequency", title: "Frequency (Hz)", unit: "Hz" };
  return { places: change, values, scale: changeScale(values, 5), title: "Change (%)", unit: "%", levels };
}
