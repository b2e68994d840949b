// All sites at a glance, those that need someone first.

import { get, siteLink } from "./api.js";
import { chip, fill, h } from "./dom.js";
import { moment, withLocalTimes } from "./format.js";
import { acknowledgement, neglect, watchChip } from "./records.js";

const URGENCY = ["local-alert", "unreadable", "down", "finding", "site-alert", "stale", "blind", "partial", "degraded", "works", "no-data", "unknown", "learning", "quiet", "ok"];
const worst = (site) => URGENCY.find((state) => state === site.ground.state || state === site.station.state);
const unseen = (site) => Math.max(0, ...site.alerts.map(neglect));

const worksChip = ({ ground, works }) => works.length > 0 && ground.state !== "works" && chip("works", works.some(({ state }) => state === "active") ? "Roadworks" : "Roadworks planned");

function card(site) {
  const { ground, station } = site;
  return h("a.card.site", { href: siteLink(site.name), "data-state": worst(site) },
    h("h2", {}, site.name),
    h("div.chips", {}, chip(ground.state, ground.headline), watchChip(site), worksChip(site), chip(station.state, `Station: ${station.headline.toLowerCase()}`)),
    h("p", {}, withLocalTimes(ground.sentences[0])),
    watchChip(site) && h("p", {}, withLocalTimes(site.watch.sentences[0])),
    acknowledgement(site.alerts),
    station.state !== "ok" && h("p", {}, withLocalTimes(station.sentences[0])),
    site.stack && h("p.note", {}, `Newest result ${moment(site.stack.end)}`));
}

// A site counts under its ground's verdict, and again if its station needs someone.
function tally(sites) {
  const mend = sites.map(({ station }) => station).filter(({ state }) => state !== "ok").map(({ state, headline }) => ({ state, headline: `Station ${headline.toLowerCase()}` }));
  const verdicts = [...sites.map(({ ground }) => ground), ...mend];
  const count = (headline) => verdicts.filter((each) => each.headline === headline).length;
  return [...new Map(verdicts.map(({ state, headline }) => [headline, state]))].map(([headline, state]) => chip(state, `${headline}: ${count(headline)}`));
}

export function fleetView() {
  const [counts, cards] = [h("div.chips"), h("div.sites")];
  async function update() {
    const { sites } = await get([]);
    if (sites.length === 1 && !location.hash) return location.replace(siteLink(sites[0].name));
    sites.sort((a, b) => URGENCY.indexOf(worst(a)) - URGENCY.indexOf(worst(b)) || unseen(b) - unseen(a));
    fill(counts, tally(sites));
    fill(cards, sites.map(card));
  }
  return { title: "Sites", trail: [], parts: [h("div.bar", {}, h("h1", {}, "Sites"), counts), cards], update };
}
