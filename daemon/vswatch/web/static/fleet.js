// All sites at a glance, those that need someone first.

import { get, route, siteLink } from "./api.js";
import { chip, fill, h } from "./dom.js";
import { moment, shifted, withLocalTimes } from "./format.js";
import { acknowledgement, isVisited, neglect, watchChip } from "./records.js";
import { sitesMap } from "./sites-map.js";

const PERIODS_S = { week: 7 * 86400, month: 30 * 86400 };
const needsSomeone = (site) => site.station.state !== "ok" && !isVisited(site);
const unseen = (site) => Math.max(0, ...site.alerts.map(neglect));

const worksChip = ({ ground, works }) => works.length > 0 && ground.state !== "works" && chip("works", works.some(({ state }) => state === "active") ? "Roadworks" : "Roadworks planned");

function card(site) {
  const { ground, station } = site;
  return h("a.card.site", { href: siteLink(site.name), "data-state": site.worst },
    h("h2", {}, site.name),
    h("div.chips", {}, chip(ground.state, ground.headline), watchChip(site), worksChip(site), !isVisited(site) && chip(station.state, `Station: ${station.headline.toLowerCase()}`)),
    h("p", {}, withLocalTimes(ground.sentences[0])),
    watchChip(site) && h("p", {}, withLocalTimes(site.watch.sentences[0])),
    acknowledgement(site.alerts),
    needsSomeone(site) && h("p", {}, withLocalTimes(station.sentences[0])),
    site.stack && h("p.note", {}, `Newest result ${moment(site.stack.end)}`));
}

// A site counts under its ground's verdict, and again if its station needs someone.
function tally(sites) {
  const mend = sites.filter(needsSomeone).map(({ station }) => station).map(({ state, headline }) => ({ state, headline: `Station ${headline.toLowerCase()}` }));
  const verdicts = [...sites.map(({ ground }) => (ground.state === "visited" ? { ...ground, headline: "Only visited" } : ground)), ...mend];
  const count = (headline) => verdicts.filter((each) => each.headline === headline).length;
  return [...new Map(verdicts.map(({ state, headline }) => [headline, state]))].map(([headline, state]) => chip(state, `${headline}: ${count(headline)}`));
}

function downloads(sites) {
  const link = (id, text, href, download = "") => h("a.button", { id, href, download }, text);
  const ends = sites.filter(({ stack }) => stack).map(({ stack }) => Date.parse(stack.end));
  // One site's clocks may have leapt ahead.
  const end = ends.length > 0 && new Date(Math.min(Date.now(), Math.max(...ends))).toISOString();
  const report = ([name, seconds]) => link(`report-${name}`, `Report: last ${name}`, route("report", { from: shifted(end, -seconds) }));
  return [end && Object.entries(PERIODS_S).map(report), sites.some(({ latitude }) => latitude != null) && link("geojson", "GeoJSON", route("geojson"), "all-sites.geojson")];
}

export function fleetView() {
  const [counts, files, map, cards] = [h("div.chips"), h("div.controls"), h("div", { id: "map" }), h("div.sites")];
  async function update() {
    const { sites, urgency } = await get([]);
    if (sites.length === 1 && !location.hash) return location.replace(siteLink(sites[0].name));
    for (const site of sites) site.worst = urgency.find((state) => state === site.ground.state || state === site.station.state);
    sites.sort((a, b) => urgency.indexOf(a.worst) - urgency.indexOf(b.worst) || unseen(b) - unseen(a));
    fill(counts, tally(sites));
    fill(files, downloads(sites));
    fill(cards, sites.map(card));
    const drawn = sitesMap(sites, cards.clientWidth);
    map.hidden = !drawn;
    fill(map, drawn);
  }
  return { title: "Sites", trail: [], parts: [h("div.bar", {}, h("h1", {}, "Sites"), files), counts, map, cards], update };
}
