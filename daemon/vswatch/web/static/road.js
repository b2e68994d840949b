// The street from above: change under the road, and the smallest cavity that would be caught.

import { getOrWhyNot } from "./api.js";
import { buttons, choice, fill } from "./dom.js";
import { fixed, moment, sentence, shifted } from "./format.js";
import { changeScale, geophones, heatMap, smallestScale, transposed } from "./ground-figures.js";
import { Chart, INK, UNMEASURED, axis, narrow } from "./plotting.js";

const SUMS_S = { Stack: 0, Hour: 3600, Day: 86400, Week: 7 * 86400 };
const FIRST_DEPTH_M = 3;

// From the station table's coordinates to metres along and across the traffic.
function placeOn({ origin_xy_m: [x0, y0], axes }) {
  return ({ x_m, y_m }) => axes.map(([x, y]) => (x_m - x0) * x + (y_m - y0) * y);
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
  const trueToScale = along_m.length < 5 * across_m.length && { scaleanchor: "x" };
  const layout = {
    height: narrow() ? 230 : 380,
    showlegend: false,
    shapes: [ground],
    annotations,
    xaxis: axis("Along the street (m)", { range: along, showgrid: false, constrain: "domain" }),
    yaxis: axis("Across (m)", { range: across, showgrid: false, constrain: "domain", ...trueToScale }),
  };
  return { data: [{ ...heatMap(along_m, across_m, values, scale, title, hover), customdata }, ...geophones(array, placeOn(grid)), ...marks], layout };
}

function roadFigure(road, array, alerts) {
  const local = alerts.filter((alert) => alert.kind === "local");
  const [x = [], y = []] = transposed(local.map(placeOn(road)));
  const size = narrow() ? 30 : 70;
  const rings = { x, y, mode: "markers", marker: { symbol: "circle-open", size, color: INK, line: { width: 2 } }, hoverinfo: "skip", cliponaxis: false };
  const label = ({ x_m, y_m, depth_m }) => `Alert at x ${fixed(x_m, 1)}, y ${fixed(y_m, 1)} m; ${fixed(depth_m[0], 1)} to ${fixed(depth_m[1], 1)} m deep`;
  const annotations = narrow() ? [] : local.map((alert, n) => ({ x: x[n], y: y[n], yshift: size / 2 + 14, text: label(alert), showarrow: false, bgcolor: INK, font: { color: "#fff" }, borderpad: 3 }));
  const figure = streetFigure(road, road.score, changeScale(road.score), "Slowing (σ)", "σ", array, [rings], annotations);
  figure.data[0].reversescale = true;
  return figure;
}

export class RoadChart extends Chart {
  #sum;

  constructor(site, sum) {
    super("road", "Under the road");
    [this.site, this.#sum] = [site, sum];
    this.element.hidden = true;
  }

  // `place` is a site or a stack, and the sum ends with `stack`.
  async update(place, stack) {
    this.element.hidden = !place.road_imaged;
    if (!place.road_imaged) return;
    this.latest = [place, stack];
    const sum = this.#sum;
    const choose = (chosen) => {
      this.#sum = chosen;
      this.update(...this.latest).catch((error) => this.show(sentence(error.message)));
    };
    fill(this.controls, buttons(Object.keys(SUMS_S), sum, choose));
    const from = [stack.start, shifted(stack.end, -SUMS_S[sum])].sort()[0];
    const road = await getOrWhyNot([this.site, "road"], { from, to: stack.end });
    if (sum !== this.#sum) return;
    this.say(road.caption && `${road.caption} Up to ${moment(road.to)}.`);
    this.show(road.caption ? roadFigure(road, place.array, place.alerts) : road);
  }
}

export class SmallestCavityChart extends Chart {
  #depth;

  constructor(site) {
    super("cavities", "What this site can see under the road");
    this.site = site;
    this.element.hidden = true;
  }

  async update({ road_imaged, array }) {
    this.element.hidden = !road_imaged;
    if (!road_imaged) return;
    const seen = await getOrWhyNot([this.site, "road", "sensitivity"]);
    this.say(seen.caption);
    this.latest = [seen, array];
    if (seen.caption) this.#showDepth(seen, array);
    else this.show(seen);
  }

  #showDepth(seen, array) {
    const depth = this.#depth ?? Math.max(seen.depth_m.findLastIndex((depth_m) => depth_m <= FIRST_DEPTH_M), 0);
    fill(this.controls, choice("Depth", seen.depth_m.map((depth_m, n) => [n, `${depth_m} m`]), depth, (chosen) => {
      this.#depth = Number(chosen);
      this.#showDepth(...this.latest);
    }));
    const [x, y] = transposed(seen.traffic_xy_m.map(([x_m, y_m]) => placeOn(seen)({ x_m, y_m })));
    const traffic = { x, y, mode: "markers", marker: { size: 3, color: INK }, hoverinfo: "skip" };
    this.show(streetFigure(seen, seen.diameter_m[depth], smallestScale(seen.diameter_m[depth], 4), "Smallest cavity caught (m)", "m", array, [traffic]));
  }
}
