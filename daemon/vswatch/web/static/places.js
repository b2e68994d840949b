// Places as the station table gives them: by geophone, and by x and y.

import { fixed, plain } from "./format.js";
import { axis, narrow } from "./plotting.js";

// The coordinates of a national grid are longer than this, and fewer of them fit.
const LONG_LABEL = 8;

const metres = (value) => fixed(value, 1).replace(/\.0$/, "");
export const where = ({ x_m, y_m }) => `x ${metres(x_m)} m, y ${metres(y_m)} m`;
export const pointOf = ([x_m, y_m]) => ({ x_m, y_m });

// Gives each id without the codes that all the array's ids share: G08 for XX.G08..DPZ.
export function shortNames(array) {
  const codes = array.channels.map((channel) => channel.id.split("."));
  const differs = codes[0].map((code, n) => codes.some((each) => each[n] !== code));
  return (id) => id.split(".").filter((_, n) => differs[n]).join(".") || id;
}

// The geophones of each line, such as a kerb, in order of position. An area is one group.
export function linesOf(array) {
  return [...new Set(array.channels.map((channel) => channel.line))].sort().map((line) => array.channels.filter((channel) => channel.line === line));
}

// The geophones that mark positions: those of the fullest line, and of any that lies beyond it, as a side road does.
export function alongTheStreet(array) {
  const beside = (one, other) => one[0].position_m <= other.at(-1).position_m && other[0].position_m <= one.at(-1).position_m;
  const lines = linesOf(array).sort((a, b) => b.length - a.length);
  return lines.filter((line, n) => !lines.slice(0, n).some((other) => beside(line, other))).flat().sort((a, b) => a.position_m - b.position_m);
}

export function nearestGeophone(channels, { x_m, y_m }) {
  const apart = (channel) => Math.hypot(channel.x_m - x_m, channel.y_m - y_m);
  return channels.reduce((nearest, channel) => (apart(channel) < apart(nearest) ? channel : nearest));
}

// Each line that has places under it, with their `rows` in order of position.
export function underLines(places, array) {
  const line = places.xy_m.map((xy) => nearestGeophone(array.channels, pointOf(xy)).line);
  const ordered = line.map((_, n) => n).sort((a, b) => places.position_m[a] - places.position_m[b]);
  return linesOf(array).map((channels) => ({ channels, rows: ordered.filter((n) => line[n] === channels[0].line) })).filter(({ rows }) => rows.length);
}

export function lineName(channels, array) {
  const name = shortNames(array);
  return `${name(channels[0].id)} to ${name(channels.at(-1).id)}`;
}

// An axis along some geophones, which is marked with their names and coordinates, never with a bare distance.
// A coordinate that they all share stands in the title. An `upright` axis has room for one coordinate at most.
export function geophoneAxis(channels, array, { at = (channel) => channel.position_m, ticks = narrow() ? 4 : 6, upright, ...more } = {}) {
  const name = shortNames(array);
  const coordinate = (channel, letter) => `${letter} ${metres(channel[`${letter}_m`])}`;
  const own = ["x", "y"].filter((letter) => channels.some((channel) => coordinate(channel, letter) !== coordinate(channels[0], letter)));
  const shared = ["x", "y"].filter((letter) => !own.includes(letter)).map((letter) => `, at ${coordinate(channels[0], letter)} m`);
  const lines = (channel) => [name(channel.id), ...(upright && own.length > 1 ? [] : own).map((letter) => coordinate(channel, letter))];
  const long = !upright && channels.flatMap(lines).some((line) => line.length > LONG_LABEL);
  const marked = channels.filter((_, n) => n % Math.ceil(channels.length / (long ? 0.7 * ticks : ticks)) === 0);
  const ticktext = marked.map((channel) => lines(channel).map(plain).join("<br>"));
  return axis(upright ? "Geophone" : `Geophone, ${own.join(" and ")} (m)${shared.join("")}`, { tickmode: "array", tickvals: marked.map(at), ticktext, tickangle: 0, showgrid: false, ...more });
}
