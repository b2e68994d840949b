// One site: the verdicts first, then the pictures behind them.

import { get, siteLink, stackLink } from "./api.js";
import { Panel, buttons, empty, figures, fill, h } from "./dom.js";
import { profileFigure } from "./evidence-figures.js";
import { fixed, moment, sentence, shifted, signed, span } from "./format.js";
import { GroundChart, changeField, planFigure, sensitivityField, vsField } from "./ground-figures.js";
import { historyFigure } from "./history-figure.js";
import { Chart } from "./plotting.js";
import { StackList, StationDetails, alertList } from "./records.js";
import { RoadChart, SmallestCavityChart } from "./road.js";

const PERIODS_S = { Day: 86400, Week: 7 * 86400, Month: 30 * 86400, Year: 365 * 86400, All: Infinity };
// Late data can change old stacks without a new one being added.
const REREAD_MS = 60000;

function verdict(subject, { state, headline, sentences }, ...more) {
  return h("div.verdict", { "data-state": state },
    h("div", {}, h("p.subject", {}, subject), h("h2", {}, headline), sentences.map((text) => h("p", {}, text)), more));
}

function groundVerdict(site) {
  const evidence = (alert) => h("a.button", { href: stackLink(site.name, shifted(alert.raised, -site.stack_s)) },
    site.alerts.length === 1 ? "See the evidence" : `Evidence: ${alert.kind === "local" ? `${fixed(alert.position_m, 1)} m` : "whole site"}`);
  const acknowledged = site.alerts.length > 0 && site.alerts.every((alert) => alert.acknowledgements.length);
  return verdict("Ground", site.ground,
    site.ground.state === "learning" && h("progress", { value: site.stack.learnt_share ?? 1, "aria-label": "Baseline learnt" }),
    acknowledged && h("p.note", {}, `Acknowledged: ${site.alerts.at(-1).acknowledgements.at(-1).comment}`),
    site.alerts.map(evidence));
}

function keyFigures({ profile: newest, stack, array, band_hz: band }) {
  const profile = newest?.current ? newest : null;
  const sound = array.channels.filter((channel) => channel.state === "ok").length;
  return figures([
    ...(profile?.averages ?? []).map((mean) => [`Mean Vs to ${mean.depth_m} m`, fixed(mean.vs_mps), `± ${fixed(mean.std_mps)} m/s`]),
    ["Depth seen", fixed(profile?.resolved_depth_m, 1), profile && "m"],
    ["Band", `${band[0]}–${band[1]}`, "Hz"],
    ["Overall change, dv/v", signed(stack.dvv_percent), stack.dvv_percent != null && "%"],
    ["Usable in the last stack", fixed(stack.seconds_used), "s"],
    ["Sound geophones", array.channels[0].state ? sound : fixed(null), `of ${array.channels.length}`],
  ]);
}

function whyNoChange({ stack, ground }) {
  if (ground.state === "learning") return "Learning. Change is shown once the baseline is complete.";
  return stack ? sentence(stack.reasons.stack ?? stack.reasons.change ?? "no stack has been compared with the baseline") : "No data yet.";
}

class HistoryChart extends Chart {
  #period = "Week";

  constructor(name) {
    super("history", "Change over time");
    this.name = name;
  }

  async update(site, alerts) {
    this.latest = [site, alerts];
    const period = this.#period;
    const choose = (chosen) => {
      this.#period = chosen;
      this.update(...this.latest).catch((error) => this.show(sentence(error.message)));
    };
    fill(this.controls, buttons(Object.keys(PERIODS_S), period, choose));
    const range = site.stack && period !== "All" ? { from: shifted(site.stack.end, -PERIODS_S[period]) } : {};
    const history = await get([this.name, "history"], range);
    if (period !== this.#period) return;
    const compared = history.top_m.length > 0;
    this.say(compared && "Overall, with alerts shaded; by position, at the most changed depth; and by depth, for the whole array. Grey was not compared with a baseline. Click for the stack.");
    const open = (start) => (location.hash = stackLink(this.name, start));
    this.show(compared ? historyFigure(history, alerts, open, period) : whyNoChange(site));
  }
}

export function siteView(name) {
  const [newest, ground, station, numbers] = [h("p.note"), h("div.wide", { id: "ground" }), h("div.narrow", { id: "health" }), h("div.card", { hidden: "" })];
  const [first, second] = ["wide", "half"].map((width) => new GroundChart("", "", width));
  const plan = new Chart("plan", "The array", "narrow");
  const history = new HistoryChart(name);
  const sensitivity = new GroundChart("sensitivity", "What this site can see below the geophones", "half");
  const [road, cavities] = [new RoadChart(name, "Hour"), new SmallestCavityChart(name)];
  const [alerts, stacks, details] = [new Panel("alerts", "Alerts", "half"), new StackList(name), new StationDetails()];
  const source = (result) => ["From the ", h("a", { href: stackLink(name, result.start) }, `stack of ${moment(result.start)}`), ". "];
  let read = { key: null, at: 0 };

  function showCharts(site) {
    // Until there is change to show, the ground itself takes the first place.
    const [change, section] = site.change || !site.profile ? [first, second] : [second, first];
    change.rename("change", "Change below the geophones");
    section.rename("section", "Shear-wave velocity");
    change.say(site.change && [source(site.change), "Orange is slower than the baseline, blue is faster, and grey is not measured.", site.alerts.some((alert) => alert.width_m && alert.seen_by === "dispersion") && " Waves blur a narrow zone, so it looks weaker here than its alert says."]);
    change.showField(site.change ? changeField(site.change) : whyNoChange(site), site.array, site.alerts);
    plan.say("From above, with each geophone's state.");
    plan.show(site.array ? planFigure(site.array, site.alerts) : "The station table cannot be read.");
    section.say((site.section ?? site.profile) && [source(site.section ?? site.profile), "Shown as deep as the data see. ", site.profile?.notes.join(" ")]);
    if (site.section) section.showField(vsField(site.section), site.array);
    else section.show(site.profile ? profileFigure(site.profile, 300) : "No profile yet.");
    const { sensitivity: smallest, baseline } = site;
    sensitivity.say(smallest && `${smallest.caption} Baseline: ${baseline.stacks} stacks from ${moment(baseline.from)}. ${baseline.comment}`);
    sensitivity.showField(smallest ? sensitivityField(smallest) : "Known once the baseline is complete.", site.array);
  }

  async function showRecords(site) {
    const key = JSON.stringify([site.stack, site.alerts]);
    if (key === read.key && Date.now() - read.at < REREAD_MS) return;
    const listed = await get([name, "alerts"]);
    fill(alerts.body, listed.alerts.length ? alertList(name, listed.alerts) : empty("No alert has been raised."));
    alerts.say(listed.next && `The newest ${listed.alerts.length} are shown.`);
    await Promise.all([road.update(site, site.stack), history.update(site, listed.alerts), stacks.update(), cavities.update(site)]);
    read = { key, at: Date.now() };
  }

  async function update() {
    const site = await get([name]);
    // Stale verdicts on the geophones must not pass for current ones.
    if (site.stale) for (const channel of site.array.channels) channel.state = null;
    fill(newest, site.stack && `${site.stale ? "Last" : "Newest"} stack ended ${moment(site.stack.end)} UTC; one every ${span(site.stack_s)}`);
    fill(ground, groundVerdict(site));
    fill(station, verdict("Station", site.station));
    numbers.hidden = !site.stack || site.stale;
    fill(numbers, site.stack && keyFigures(site));
    details.update(site);
    showCharts(site);
    if (site.ground.state !== "unreadable") await showRecords(site);
  }

  const panels = [road, first, plan, history, second, sensitivity, cavities, alerts, stacks, details].map((panel) => panel.element);
  const parts = [h("div.bar", {}, h("h1", {}, name), newest), ground, station, numbers, ...panels];
  return { title: name, trail: [h("a", { href: siteLink(name) }, name)], parts, update };
}
