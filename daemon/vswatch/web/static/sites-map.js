// Where the sites lie, with north up. It has no background, since that would come from another server.

import { siteLink } from "./api.js";
import { h } from "./dom.js";

const DEGREE_M = 111195;
// Sites that all lie on one spot are shown with this much around them.
const LEAST_SPAN_M = 200;
const [HEIGHT_PX, MARGIN_PX, DOT_PX, LETTER_PX, LONGEST_NAME_PX] = [300, 40, 19, 8, 150];

// Metres east and north of the first site, which is exact enough for a region and holds across the date line.
function metres(sites) {
  const east = Math.cos((sites[0].latitude * Math.PI) / 180);
  return sites.map(({ latitude, longitude }) => [(((longitude - sites[0].longitude + 540) % 360) - 180) * east * DEGREE_M, (latitude - sites[0].latitude) * DEGREE_M]);
}

function scaleBar(pxPerM) {
  const decade = 10 ** Math.floor(Math.log10(120 / pxPerM));
  const length_m = decade * [5, 2, 1].find((times) => times * decade * pxPerM <= 120);
  return h("div.scale", { style: `width: ${length_m * pxPerM}px` }, length_m < 1000 ? `${length_m} m` : `${length_m / 1000} km`);
}

// The sites come with the most urgent first. Those lie on top, and keep their names where names would collide.
export function sitesMap(all, width) {
  const sites = all.filter(({ latitude }) => latitude != null);
  if (!sites.length) return null;
  const places = metres(sites);
  const [xs, ys] = [0, 1].map((n) => places.map((place) => place[n]));
  const span = (values) => Math.max(Math.max(...values) - Math.min(...values), LEAST_SPAN_M);
  const middle = (values) => (Math.max(...values) + Math.min(...values)) / 2;
  const pxPerM = Math.min((Math.max(width, HEIGHT_PX) - 2 * MARGIN_PX) / span(xs), (HEIGHT_PX - 2 * MARGIN_PX) / span(ys));
  const dots = places.map(([x, y]) => ({ x: width / 2 + (x - middle(xs)) * pxPerM, y: HEIGHT_PX / 2 - (y - middle(ys)) * pxPerM }));
  const taken = dots.map(({ x, y }) => ({ from: x - DOT_PX / 2, to: x + DOT_PX / 2, y }));
  const isFree = ({ from, to, y }) => from > 0 && to < width && !taken.some((box) => box.from < to && from < box.to && Math.abs(box.y - y) < DOT_PX - 3);

  function marker({ name, worst, ground }, n) {
    const { x, y } = dots[n];
    // Hangul and its like are about twice as wide.
    const length = Math.min(LETTER_PX * name.replace(/[^\0-\u10ff]/g, "xx").length + 16, LONGEST_NAME_PX);
    const room = [x + 15, x - 15 - length].map((from) => ({ from, to: from + length, y })).find(isFree);
    if (room) taken.push(room);
    const told = `${name}: ${ground.headline}`;
    const attributes = { href: siteLink(name), title: told, "aria-label": told, "data-state": worst, style: `left: ${x}px; top: ${y}px; z-index: ${sites.length - n}` };
    return h(room?.from < x ? "a.chip.west" : "a.chip", attributes, room && h("span", { style: `max-width: ${length}px` }, name));
  }

  const absent = all.filter((site) => !sites.includes(site)).map(({ name }) => name);
  return [
    h("div.map", { style: `height: ${HEIGHT_PX}px; isolation: isolate` }, sites.map(marker), scaleBar(pxPerM)),
    h("p.note", {}, "North is up.", absent.length > 0 && ` With no place on a map: ${absent.join(", ")}.`),
  ];
}
