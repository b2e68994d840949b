// All sites at a glance, those that need someone first.

import { get, siteLink } from "./api.js";
import { chip, fill, h } from "./dom.js";
import { moment, withLocalTimes } from "./format.js";
import { acknowledgement } from "./records.js";

const URGENCY = ["local-alert", "unreadable", "down", "finding", "site-alert", "stale", "blind", "partial", "degraded", "no-data", "unknown", "learning", "quiet", "ok"];
const worst = (site) => URGENCY.find((state) => state === site.ground.state || state === site.station.state);

function card(site) {
  const { ground, station } = site;
  return h("a.card.site", { href: siteLink(site.name), "data-state": worst(site) },
    h("h2", {}, site.name),
    h("div.chips", {}, chip(ground.state, ground.headline), chip(station.state, `Station: ${station.headline.toLowerCase()}`)),
    h("p", {}, withLocalTimes(ground.sentences[0])),
    acknowledgement(site.alerts),
    station.state !== "ok" && h("p", {}, withLocalTimes(station.sentences[0])),
    site.stack && h("p.note", {}, `Newest result ${moment(site.stack.end)}`));
}

function tally(sites) {
  const counts = new Map();
  for (const { ground } of sites) counts.set(ground.state, [ground.headline, (counts.get(ground.state)?.[1] ?? 0) + 1]);
  return [...counts].map(([state, [headline, count]]) => chip(state, `${headline}: ${count}`));
}

export function fleetView() {
  const [counts, cards] = [h("div.chips"), h("div.sites")];
  async function update() {
    const { sites } = await get([]);
    if (sites.length === 1 && !location.hash) return location.replace(siteLink(sites[0].name));
    sites.sort((a, b) => URGENCY.indexOf(worst(a)) - URGENCY.indexOf(worst(b)));
    fill(counts, tally(sites));
    fill(cards, sites.map(card));
  }
  return { title: "Sites", trail: [], parts: [h("div.bar", {}, h("h1", {}, "Sites"), counts), cards], update };
}
