// What the geophones recorded: their traces, a spectrum, and the noise over time.

import { clock, plain } from "./format.js";
import { timeAxis } from "./history-figure.js";
import { shortNames, where } from "./places.js";
import { BLUE, GREY, INK, ORANGE, axis, narrow } from "./plotting.js";

const ROW_PIXELS = 15;
const isFaulty = (state) => state && !["ok", "unknown"].includes(state);
const lengthOf = ({ from, to }) => (Date.parse(to) - Date.parse(from)) / 1000;
const windowAxis = (window) => axis(`Seconds after ${clock(window.from)} UTC`, { range: [0, lengthOf(window)] });

// The band between each column's least and greatest sample, which looks as all the samples would. A gap ends it.
function outline({ least, most }, window, height) {
  const stretches = [[]];
  least.forEach((low, n) => (low == null ? stretches.push([]) : stretches.at(-1).push(n)));
  const around = (there, back) => stretches.filter((columns) => columns.length).flatMap((columns) => [...columns.map(there), ...columns.map(back).reverse(), null]);
  const seconds = (n) => (n * lengthOf(window)) / least.length;
  return { x: around(seconds, seconds), y: around((n) => height(most[n]), (n) => height(least[n])) };
}

const filled = (color) => ({ mode: "lines", fill: "toself", fillcolor: color, line: { color, width: 0.6, simplify: false } });

// All traces of a colour form one shape, which draws far faster than one each.
export function tracesFigure(window, array, ownScale, open) {
  const channels = window.traces.map(({ id }) => array.channels.find((channel) => channel.id === id) ?? { id });
  const peaks = window.traces.map((trace) => trace.peak).filter(Boolean).sort((a, b) => a - b);
  const usual = peaks[Math.floor(0.75 * (peaks.length - 1))];
  const lines = window.traces.map((trace, row) => {
    const gain = ownScale ? 0.6 : (0.8 * trace.peak) / (usual ?? 1);
    return trace.least && outline(trace, window, (value) => row - Math.max(-1.5, Math.min(1.5, gain * value)));
  });
  const joined = (faulty, color) => {
    const own = lines.filter((line, row) => line && Boolean(isFaulty(channels[row].state)) === faulty);
    return { x: own.flatMap((line) => line.x), y: own.flatMap((line) => line.y), ...filled(color), hoverinfo: "skip" };
  };
  const name = shortNames(array);
  const link = ({ id, state }) => `<a href="${open(id)}" target="_self">${plain(name(id))}</a>${isFaulty(state) ? ` ${state}` : ""}`;
  const label = (channel) => (narrow() || channel.x_m == null ? link(channel) : `${link(channel)}  ${where(channel)}`);
  const silent = lines.flatMap((line, row) => (line ? [] : [{ xref: "paper", x: 0.5, y: row, text: "no samples", showarrow: false, font: { size: 10, color: ORANGE } }]));
  const yaxis = axis("", { range: [channels.length, -1], tickmode: "array", tickvals: channels.map((_, row) => row), ticktext: channels.map(label), tickfont: { size: 11 }, showgrid: false, fixedrange: true });
  const layout = { height: 90 + Math.max(ROW_PIXELS * channels.length, 300), showlegend: false, annotations: silent, xaxis: windowAxis(window), yaxis, uirevision: window.from + window.to };
  return { data: [joined(false, INK), joined(true, ORANGE)], layout };
}

export function traceFigure(window) {
  const { trace } = window;
  const data = [{ ...outline(trace, window, (value) => trace.mean + trace.peak * value), ...filled(INK), hoveron: "points", hovertemplate: "%{y:.4~g} at %{x:.3f} s<extra></extra>" }];
  return { data, layout: { height: 300, xaxis: windowAxis(window), yaxis: axis("As recorded (counts)", { fixedrange: true }), uirevision: window.from + window.to } };
}

export function spectrumFigure({ frequency_hz: x, power_db: y }, band) {
  const data = [{ x, y, mode: "lines", line: { color: BLUE, width: 1.2 }, hovertemplate: "%{y:.1f} dB at %{x:.1f} Hz<extra></extra>" }];
  const shapes = band ? [{ type: "rect", x0: band[0], x1: band[1], yref: "paper", y0: 0, y1: 1, fillcolor: BLUE, opacity: 0.08, line: { width: 0 }, layer: "below" }] : [];
  return { data, layout: { height: 320, shapes, xaxis: axis("Frequency (Hz)", { type: "log", dtick: "D2", minorloglabels: "complete" }), yaxis: axis("Power (dB over 1 count²/Hz)") } };
}

export function noiseFigure({ time: x, quiet_db, loud_db, state }) {
  const line = (y, name, color) => ({ x, y, name, mode: "lines+markers", marker: { size: 3 }, line: { color, width: 1.2 }, hovertemplate: "%{y:.1f} dB, %{x}<extra></extra>" });
  const faulty = x.map((_, n) => n).filter((n) => isFaulty(state[n]));
  const faults = { x: faulty.map((n) => x[n]), y: faulty.map(() => 0.03), yaxis: "y2", text: faulty.map((n) => state[n]), name: [...new Set(faulty.map((n) => state[n]))].join(", "), mode: "markers", marker: { color: ORANGE, symbol: "square", size: 7 }, hoverinfo: "text+x" };
  const layout = { height: 320, showlegend: true, xaxis: timeAxis(x.at(-1), { nticks: 4 }), yaxis: axis("Level (dB over 1 count)"), yaxis2: { overlaying: "y", range: [0, 1], visible: false } };
  return { data: [line(loud_db, "Loud seconds", BLUE), line(quiet_db, "Quiet seconds", GREY), faults], layout };
}
