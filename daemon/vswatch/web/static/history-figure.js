// Change over time: overall, by position and by depth, on one time axis.

import { moment, shifted, zone } from "./format.js";
import { cellEdges, changeScale, heatMap, layerEdges, transposed } from "./ground-figures.js";
import { alongTheStreet, geophoneAxis } from "./places.js";
import { AMBER, BLUE, GREY, INK, ORANGE, UNMEASURED, axis, colourBar, narrow } from "./plotting.js";

const middle = (step) => new Date((Date.parse(step.start) + Date.parse(step.end)) / 2).toISOString();

export const timeAxis = (time, more) => axis(`Time (${zone(time)})`, { type: "date", tickangle: 0, nticks: narrow() ? 4 : 8, showgrid: false, ...more });

// Time with no stack becomes a step of its own, so that nothing is drawn across it.
function withGaps(steps) {
  return steps.flatMap((step, n) => (n && steps[n - 1].end < step.start ? [{ start: steps[n - 1].end, end: step.start }, step] : [step]));
}

function lines(steps) {
  const x = steps.map(middle);
  const of = (name) => steps.map((step) => step[name] ?? null);
  const ranges = steps.flatMap((step, n) => (step.stacks > 1 ? [[x[n], step.least_dvv_percent], [x[n], step.most_dvv_percent], [x[n], null]] : []));
  const [rangeX = [], rangeY = []] = transposed(ranges);
  const mode = "lines+markers";
  return [
    { x: rangeX, y: rangeY, mode: "lines", line: { color: "#b9d8ea", width: 3 }, hoverinfo: "skip", showlegend: false },
    { x, y: of("dvv_percent"), name: "dv/v (%)", mode, marker: { size: 4 }, line: { color: BLUE, width: 2 }, hovertemplate: "dv/v %{y:.2f} %, %{x}<extra></extra>" },
    { x, y: of("similarity"), name: narrow() ? "Similarity" : "Similarity (right)", yaxis: "y4", mode, marker: { size: 3 }, line: { color: GREY, width: 1 }, hovertemplate: "similarity %{y:.2f}, %{x}<extra></extra>" },
  ];
}

function maps(history, steps) {
  const x = [steps[0].start, ...steps.map((step) => step.end)];
  const grid = (name, rows) => rows.map((_, row) => steps.map((step) => step[name]?.[row] ?? null));
  const byPosition = grid("percent_by_position", history.position_m);
  const byDepth = grid("percent_by_depth", history.top_m);
  const scale = changeScale([...byPosition, ...byDepth]);
  const positions = history.position_m.length ? cellEdges(history.position_m) : [];
  const colorbar = colourBar("Change of Vs (%)", { len: 0.7, y: 0, yanchor: "bottom", x: 1.005 });
  return [
    { ...heatMap(x, positions, byPosition, scale, "", "%{z:.1f} %, %{x}"), yaxis: "y2", showscale: false },
    { ...heatMap(x, layerEdges(history.top_m), byDepth, scale, "", "%{z:.1f} %, %{y:.1f} m deep, %{x}"), yaxis: "y3", colorbar },
  ];
}

function alertShapes(alerts, from, to) {
  return alerts.filter((alert) => alert.raised <= to && (alert.cleared ?? to) >= from).flatMap((alert) => {
    const [x0, x1] = [alert.raised < from ? from : alert.raised, alert.cleared ?? to];
    const colour = alert.kind === "local" ? ORANGE : AMBER;
    const band = { type: "rect", x0, x1, yref: "y domain", y0: 0, y1: 1, fillcolor: colour, opacity: 0.18, line: { color: colour, width: 1 }, layer: "below" };
    const place = { type: "line", x0, x1, yref: "y2", y0: alert.position_m, y1: alert.position_m, line: { color: INK, width: 2, dash: "dot" } };
    return alert.kind === "local" ? [band, place] : [band];
  });
}

export function historyFigure(history, array, alerts, open, revision) {
  const steps = withGaps(history.steps);
  const [from, to] = [steps[0].start, steps.at(-1).end];
  const reach = Math.max(1, ...steps.flatMap((step) => [step.least_dvv_percent, step.most_dvv_percent].map((value) => 1.15 * Math.abs(value ?? 0))));
  const least = Math.floor(10 * Math.min(0.9, ...steps.map((step) => step.similarity ?? 1))) / 10;
  const unmeasured = (yref) => ({ type: "rect", xref: "paper", x0: 0, x1: 1, yref, y0: 0, y1: 1, fillcolor: UNMEASURED, line: { width: 0 }, layer: "below" });
  const layout = {
    height: narrow() ? 560 : 500,
    uirevision: revision,
    showlegend: true,
    xaxis: timeAxis(to, { range: [from, to], anchor: "y3" }),
    yaxis: axis("dv/v (%)", { domain: [0.73, 1], range: [-reach, reach], zeroline: true, zerolinecolor: GREY }),
    yaxis2: geophoneAxis(alongTheStreet(array), array, { domain: [0.32, 0.69], ticks: 4, upright: true }),
    yaxis3: axis("Depth (m)", { domain: [0, 0.28], autorange: "reversed", showgrid: false }),
    yaxis4: axis("", { overlaying: "y", side: "right", range: [least, 1 + (1 - least) / 20], showgrid: false, tickvals: [least, 1], tickmode: "array" }),
    shapes: [unmeasured("y2 domain"), unmeasured("y3 domain"), ...alertShapes(alerts, from, to)],
  };
  const click = (point) => {
    const step = steps[Array.isArray(point.pointIndex) ? point.pointIndex[1] : point.pointIndex];
    if (step?.stack) open(step.stack);
  };
  return { data: [...lines(steps), ...maps(history, steps)], layout, click };
}

export function velocityFigure(history, depth, open, revision) {
  // Most steps of a short period hold no inversion, so only a time with no stacks, or with no Vs so deep, breaks the line.
  const steps = withGaps(history.steps).filter((step) => step.vs_mps || !step.measured);
  const x = steps.map(middle);
  const of = (name) => steps.map((step) => step[name]?.[depth] ?? null);
  const error_y = { array: of("std_mps"), color: "#b9d8ea", thickness: 3, width: 0 };
  const line = { x, y: of("vs_mps"), error_y, mode: "lines+markers", marker: { size: 5 }, line: { color: BLUE, width: 1.5 }, hovertemplate: "%{y:.0f} m/s, %{x}<extra></extra>" };
  const [from, to] = [history.steps[0].start, history.steps.at(-1).end];
  const layout = { height: 280, uirevision: `${revision} ${depth}`, showlegend: false, xaxis: timeAxis(to, { range: [from, to] }), yaxis: axis(`Vs at ${history.depth_m[depth]} m (m/s)`) };
  return { data: [line], layout, click: (point) => open(steps[point.pointIndex].stack) };
}

export function alertHistoryFigure(history, name) {
  const x = history.map((estimate) => estimate.time);
  const mode = history.length > 60 ? "lines" : "lines+markers";
  const band = (name, yaxis, fillcolor) => [0, 1].map((end) => (
    { x, y: history.map((estimate) => estimate[name]?.[end] ?? null), yaxis, mode: "lines", line: { width: 0 }, fill: end ? "tonexty" : "none", fillcolor, hoverinfo: "skip" }));
  const line = (y, yaxis, color, hover) => ({ x, y, yaxis, mode, line: { color, width: 2 }, marker: { size: 5 }, text: x.map(moment), hovertemplate: `${hover}, %{text}<extra></extra>` });
  const data = [
    line(history.map((estimate) => estimate.change_percent), "y", ORANGE, "%{y:.1f} %"),
    ...band("change_range_percent", "y", "#d55e0030"),
    line(history.map(({ depth_m }) => (depth_m[0] + depth_m[1]) / 2), "y2", BLUE, "%{y:.1f} m deep"),
    ...band("depth_m", "y2", "#0072b230"),
  ];
  const around = history.length === 1 && { range: [shifted(x[0], -1800), shifted(x[0], 1800)] };
  const layout = {
    height: 380,
    showlegend: false,
    xaxis: timeAxis(x.at(-1), { anchor: "y2", nticks: 4, ...around }),
    yaxis: axis(`${name} (%)`, { domain: [0.42, 1], rangemode: "tozero", zeroline: true, zerolinecolor: GREY }),
    yaxis2: axis("Depth (m)", { domain: [0, 0.34], autorange: "reversed", rangemode: "tozero" }),
  };
  return { data, layout };
}
