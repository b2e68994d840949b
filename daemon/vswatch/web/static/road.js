// The street from above: change under the road, and the smallest cavity that would be caught.

import { get, getOrWhyNot } from "./api.js";
import { buttons, choice, fill, h } from "./dom.js";
import { fixed, sentence, shifted, withLocalTimes } from "./format.js";
import { changeScale, findingMarks, geophoneNames, geophones, heatMap, smallestScale, transposed, worksOutlines } from "./ground-figures.js";
import { geophoneAxis, linesOf, where } from "./places.js";
import { Chart, INK, UNMEASURED, axis, narrow } from "./plotting.js";

const SUMS_S = { Stack: 0, Hour: 3600, Day: 86400, Week: 7 * 86400 };
const FIRST_DEPTH_M = 3;
// One range for every map, so that a colour always means the same.
const RANGE_SIGMAS = 25;
// The cosine of a street's angle to an axis of the table, up to which 100 m of it stray by less than half a metre.
const ALIGNED = 0.99999;

// From the station table's coordinates to metres along and across the traffic.
function placeOn({ origin_xy_m: [x0, y0], axes }) {
  return ({ x_m, y_m }) => axes.map(([x, y]) => (x_m - x0) * x + (y_m - y0) * y);
}

// It is marked by the line of geophones that lies nearest to it, which is the one at the bottom.
function alongAxis(array, place, bottom, more) {
  const apart = (line) => Math.abs(place(line[0])[1] - bottom);
  const [line] = linesOf(array).sort((a, b) => apart(a) - apart(b));
  return geophoneAxis(line, array, { at: (channel) => place(channel)[0], ticks: narrow() ? 4 : 8, ...more });
}

// It is marked with the table's y or x where the street runs along the other. Across a turned street, neither holds.
function acrossAxis({ origin_xy_m, axes: [, across] }, range, more) {
  const n = across.findIndex((part) => Math.abs(part) > ALIGNED);
  const step = [2, 5, 10, 20, 50].find((metres) => 6 * metres > Math.abs(range[1] - range[0])) ?? 100;
  if (n < 0) return axis(`Marks are ${step} m apart`, { range, dtick: step, showticklabels: false, showgrid: false, ...more });
  const [least, most] = range.map((b) => origin_xy_m[n] + b * across[n]).sort((a, b) => a - b);
  const marks = Array.from({ length: 8 }, (_, count) => step * (Math.ceil(least / step) + count)).filter((mark) => mark <= most);
  const ticks = { tickvals: marks.map((mark) => (mark - origin_xy_m[n]) / across[n]), ticktext: marks.map((mark) => fixed(mark)) };
  return axis(`${"xy"[n]} (m)`, { range, ...ticks, showgrid: false, ...more });
}

function streetFigure(grid, values, scale, title, unit, array, marks, annotations = []) {
  const { along_m, across_m, origin_xy_m: [x0, y0], axes: [[ax, ay], [bx, by]] } = grid;
  const customdata = across_m.map((b) => along_m.map((a) => [x0 + a * ax + b * bx, y0 + a * ay + b * by]));
  const hover = `%{z:.1f} ${unit} at x %{customdata[0]:.1f} m, y %{customdata[1]:.1f} m`;
  const half = (along_m[1] - along_m[0]) / 2;
  const ends = (centres) => [centres[0] - half, centres.at(-1) + half];
  const [along, across] = [ends(along_m), ends(across_m)];
  const ground = { type: "rect", x0: along[0], x1: along[1], y0: across[0], y1: across[1], fillcolor: UNMEASURED, line: { width: 0 }, layer: "below" };
  // Distances across count towards the road, which may lie to the right; the street is still seen from above.
  if (ax * by < ay * bx) across.reverse();
  const trueToScale = !narrow() && along_m.length < 5 * across_m.length && { scaleanchor: "x" };
  const layout = {
    height: narrow() ? 300 : 380,
    showlegend: false,
    shapes: [ground],
    annotations,
    xaxis: alongAxis(array, placeOn(grid), across[0], { range: along, constrain: "domain" }),
    yaxis: acrossAxis(grid, across, { constrain: "domain", ...trueToScale }),
  };
  return { data: [{ ...heatMap(along_m, across_m, values, scale, title, hover), customdata }, ...geophones(array, placeOn(grid)), ...marks], layout };
}

export function roadFigure(road, array, alerts, findings = []) {
  const local = alerts.filter((alert) => alert.kind === "local");
  const [x = [], y = []] = transposed(local.map(placeOn(road)));
  const size = narrow() ? 30 : 70;
  const rings = { x, y, mode: "markers", marker: { symbol: "circle-open", size, color: INK, line: { width: 2 } }, hoverinfo: "skip", cliponaxis: false };
  const label = (alert) => (narrow() ? where(alert) : `Alert at ${where(alert)}; ${fixed(alert.depth_m[0], 1)} to ${fixed(alert.depth_m[1], 1)} m deep`);
  const labels = local.map((alert, n) => ({ x: x[n], y: y[n], yshift: size / 2 + 14, text: label(alert), showarrow: false, bgcolor: INK, font: { color: "#fff" }, borderpad: 3 }));
  const annotations = [...geophoneNames(array, local, placeOn(road), false), ...labels];
  const figure = streetFigure(road, road.score, changeScale([], RANGE_SIGMAS), "Slowing (σ)", "σ", array, [rings, ...findingMarks(findings, placeOn(road)), ...worksOutlines(road.works, local, placeOn(road))], annotations);
  figure.data[0].reversescale = true;
  return figure;
}

export class RoadChart extends Chart {
  // It is called with the x and y of a click on the road, if set.
  picked;
  #sum;
  #read;
  // The time up to which the reader has stepped back, if any.
  #to;
  #clock = h("div.controls", { id: "road-time" });
  #time = h("input", { type: "datetime-local", "aria-label": "Up to this time, in UTC", change: ({ target }) => this.#choose(target.value ? `${target.value.slice(0, 16)}:00Z` : undefined) });
  #steps = ["Earlier", "Later", "Newest"].map((name, n) => h("button", { id: `road-${name.toLowerCase()}`, "aria-label": name, click: () => this.#choose([this.earlier, this.later][n]) }, ["←", "→", name][n]));

  constructor(site, sum, withClock = false) {
    super("road", "The street from above");
    [this.site, this.#sum] = [site, sum];
    this.element.hidden = true;
    this.#clock.append(h("label", {}, "Up to ", this.#time, " UTC"), ...this.#steps);
    if (withClock) this.note.before(this.#clock);
  }

  #choose(to, sum = this.#sum) {
    [this.#to, this.#sum] = [to && to < this.latest[1].end ? to : undefined, sum];
    this.update(...this.latest).catch((error) => this.show(sentence(error.message)));
  }

  // Days step from midnight to midnight, as expired stacks are summed. A shorter step passes over a gap in the stacks.
  #showClock(stack, past) {
    const [seconds, end] = [SUMS_S[this.#sum], this.#to ?? stack.end];
    const step = (sign) => {
      const stepped = shifted(end, sign * (seconds || (Date.parse(stack.end) - Date.parse(stack.start)) / 1000));
      return seconds < SUMS_S.Day ? stepped : `${shifted(stepped, sign < 0 ? SUMS_S.Day - 1 : 0).slice(0, 10)}T00:00:00Z`;
    };
    this.earlier = [step(-1), stack.end < end ? stack.end : end].sort()[0];
    this.later = [step(1), seconds < SUMS_S.Day && past?.next ? shifted(past.next, 1) : end].sort()[1];
    if (document.activeElement !== this.#time) this.#time.value = (this.#to && past && !seconds ? stack.end : end).slice(0, 16);
    for (const button of this.#steps.slice(1)) button.disabled = !this.#to;
  }

  // `place` is a site or a stack, and the sum ends with `newest`, unless the reader has chosen an earlier time.
  async update(place, newest) {
    this.element.hidden = !place.road_imaged;
    if (!place.road_imaged) return;
    this.latest = [place, newest];
    const [sum, to] = [this.#sum, this.#to];
    fill(this.controls, buttons(Object.keys(SUMS_S), sum, (chosen) => this.#choose(this.#to, chosen)));
    // Adding up takes the daemon a while, and only a new or changed stack changes the sum.
    const key = JSON.stringify([sum, to, newest.end, newest.seconds_used, newest.dvv_percent, newest.baseline, place.works]);
    const read = key === this.#read?.key ? this.#read : { key, ...(await this.#fetch(sum, to, newest)) };
    if (sum !== this.#sum || to !== this.#to) return;
    const { road, past } = (this.#read = read);
    const { array, alerts, findings = [] } = past ?? place;
    this.#showClock(past ?? newest, past);
    this.say(road.caption && withLocalTimes(road.caption), road.caption && findings.length > 0 && " A diamond is a finding of the scan.");
    this.show(road.caption ? { ...roadFigure(road, array, alerts, findings), click: ({ customdata }) => customdata && this.picked?.(customdata) } : road);
  }

  async #fetch(sum, to, newest) {
    const [found] = to ? (await get([this.site, "stacks"], { to, limit: 1 })).stacks : [newest];
    if (!found) return { road: "No stack is that old." };
    const from = [found.start, shifted(found.end, -SUMS_S[sum])].sort()[0];
    const [road, past] = await Promise.all([getOrWhyNot([this.site, "road"], { from, to: found.end }), to && get([this.site, "stacks", found.start])]);
    return { road, past };
  }
}

export class SmallestCavityChart extends Chart {
  #depth;
  #read;

  constructor(site) {
    super("cavities", "What this site can see under the road");
    this.site = site;
    this.element.hidden = true;
  }

  async update({ road_imaged, array, stack, coverage, works }) {
    this.element.hidden = !road_imaged;
    if (!road_imaged) return;
    const key = JSON.stringify([stack, coverage]);
    if (key !== this.#read?.key) this.#read = { key, seen: coverage.road_share ? await getOrWhyNot([this.site, "road", "sensitivity"]) : "No part of the road is watched now." };
    const { seen } = this.#read;
    this.say(seen.caption);
    this.latest = [seen, array, works];
    if (seen.caption) this.#showDepth(...this.latest);
    else {
      fill(this.controls);
      this.show(seen);
    }
  }

  #showDepth(seen, array, works) {
    const depth = this.#depth ?? Math.max(seen.depth_m.findLastIndex((depth_m) => depth_m <= FIRST_DEPTH_M), 0);
    fill(this.controls, choice("Depth", seen.depth_m.map((depth_m, n) => [n, `${depth_m} m`]), depth, (chosen) => {
      this.#depth = Number(chosen);
      this.#showDepth(...this.latest);
    }));
    const [x, y] = transposed(seen.traffic_xy_m.map(([x_m, y_m]) => placeOn(seen)({ x_m, y_m })));
    const traffic = { x, y, mode: "markers", marker: { size: 3, color: INK }, hoverinfo: "skip" };
    this.show(streetFigure(seen, seen.diameter_m[depth], smallestScale(seen.diameter_m[depth], 4), "Smallest cavity caught (m)", "m", array, [traffic, ...worksOutlines(works, [], placeOn(seen))]));
  }
}
