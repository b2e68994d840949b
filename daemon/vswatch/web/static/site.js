// One site: the verdicts first, then the pictures behind them.

import { ActionForm } from "./actions.js";
import { address, alertLink, get, siteLink, stackLink } from "./api.js";
import { Panel, buttons, choice, empty, figures, fill, h } from "./dom.js";
import { profileFigure } from "./evidence-figures.js";
import { FindingsPanel } from "./findings.js";
import { fixed, moment, sentence, shifted, signed, span } from "./format.js";
import { GroundChart, changeField, planFigure, sectionHeight, sensitivityField, vsField } from "./ground-figures.js";
import { historyFigure, velocityFigure } from "./history-figure.js";
import { linesOf, where } from "./places.js";
import { Chart, narrow } from "./plotting.js";
import { DVV_MEANING, StackList, StationDetails, acknowledgement, alertList, isVisited, siteTabs, verdict, watchChip } from "./records.js";
import { RoadChart, SmallestCavityChart } from "./road.js";
import { WorksPanel } from "./works.js";

const PERIODS_S = { Day: 86400, Week: 7 * 86400, Month: 30 * 86400, Year: 365 * 86400, All: Infinity };
// Late data can change old stacks without a new one being added.
const REREAD_MS = 60000;
const FIRST_DEPTH_M = 3;

function groundVerdict(site) {
  const open = (alert) => h("a.button", { href: alertLink(site.name, alert.key) },
    site.alerts.length === 1 ? "Open the alert" : `Open: ${alert.kind === "local" ? where(alert) : "whole site"}`);
  return verdict("Ground", site.ground,
    site.ground.state === "learning" && h("progress", { value: site.learnt_share, "aria-label": "Baseline learnt" }),
    site.watch.state !== "partial" && watchChip(site) && h("p.note", {}, watchChip(site)),
    acknowledgement(site.alerts),
    site.alerts.map(open));
}

function keyFigures({ profile: newest, stack, array, coverage, band_hz: band }) {
  const profile = newest?.current ? newest : null;
  const healthy = array.channels.filter((channel) => channel.state === "ok").length;
  const percent = (share) => Math.floor(Math.round(1000 * share) / 10);
  return figures([
    ["Road watched", percent(coverage.road_share), "%", `And ${percent(coverage.array_share)}% below the geophones.`],
    ...(profile?.averages ?? []).map((mean) => [`Mean Vs to ${mean.depth_m} m`, fixed(mean.vs_mps), `± ${fixed(mean.std_mps)} m/s`]),
    ["Depth seen", fixed(profile?.resolved_depth_m, 1), profile && "m"],
    ["Band", `${band[0]}–${band[1]}`, "Hz"],
    ["Overall change, dv/v", signed(stack.dvv_percent), stack.dvv_percent != null && "%", DVV_MEANING],
    ["Usable in the last stack", fixed(stack.seconds_used), "s"],
    ["Healthy geophones", array.channels[0].state ? healthy : fixed(null), `of ${array.channels.length}`],
  ]);
}

function whyNoChange({ stack, ground }) {
  if (ground.state === "learning") return "Learning. Change is shown once the baseline is complete.";
  return stack ? sentence(stack.reasons.stack ?? stack.reasons.change ?? "no stack has been compared with the baseline") : "No data yet.";
}

class VelocityChart extends Chart {
  #depth_m = FIRST_DEPTH_M;

  constructor() {
    super("velocity", "Shear-wave velocity over time");
  }

  update(history, open, period) {
    const depth = Math.max(history.depth_m.findLastIndex((depth_m) => depth_m <= this.#depth_m), 0);
    const some = history.depth_m.length > 0;
    fill(this.controls, some && choice("Depth", history.depth_m.map((depth_m) => [depth_m, `${depth_m} m`]), history.depth_m[depth], (chosen) => {
      this.#depth_m = Number(chosen);
      this.update(history, open, period);
    }));
    this.say(some && "Under the whole array, for the period chosen above, with one standard deviation. Each profile is inverted by itself, so small changes show better in the chart above.");
    this.show(some ? velocityFigure(history, depth, open, period) : "No profile in this period.");
  }
}

class HistoryChart extends Chart {
  #period = "Week";
  velocity = new VelocityChart();

  constructor(name) {
    super("history", "Change over time");
    this.name = name;
  }

  // The `alerts` are still on their way, so that neither request waits for the other.
  async update(site, alerts) {
    this.latest = [site, alerts];
    const period = this.#period;
    const choose = (chosen) => {
      this.#period = chosen;
      this.update(...this.latest).catch((error) => this.show(sentence(error.message)));
    };
    fill(this.controls, buttons(Object.keys(PERIODS_S), period, choose));
    const range = site.stack && period !== "All" ? { from: shifted(site.stack.end, -PERIODS_S[period]) } : {};
    const [history, listed] = await Promise.all([get([this.name, "history"], range), alerts]);
    if (period !== this.#period) return;
    const compared = history.top_m.length > 0;
    this.say(compared && "The overall change of wave speed (dv/v), with alerts shaded; along the geophones, at the most changed depth and line; and by depth, for the whole array. Grey was not compared with a baseline. Click for the stack.",
      compared && !site.array.is_line && " Each row of the middle part is a strip across the array, through the geophone named.");
    const open = (start) => (location.hash = stackLink(this.name, start));
    this.show(compared ? historyFigure(history, site.array, listed.alerts, open, period) : whyNoChange(site));
    this.velocity.update(history, open, period);
  }
}

class BaselinePanel extends Panel {
  #form = new ActionForm("Why, and who you are", "vswatch baseline new");

  constructor() {
    super("baseline", "Baseline", "half");
    this.body.append(h("details", {}, h("summary", { id: "new-baseline" }, "Start a new baseline"), this.#form.element));
  }

  update({ name, baseline, stack, actions_enabled }) {
    const now = baseline?.to ? `This one is ${baseline.stacks} stacks from ${moment(baseline.from)}${baseline.comment && `: ${baseline.comment}`}` : "It is being learnt";
    this.say(`The baseline is the ground as it was in a reference period, and all change is measured against it. ${sentence(now)} Start a new one after the whole street has been rebuilt.`);
    this.body.hidden = !stack;
    const warning = "The ground as the next stacks find it becomes normal everywhere. No new alert is raised until the baseline is complete, and open alerts then end.";
    this.#form.offer(actions_enabled, [{ id: "start-baseline", label: "Start a baseline", path: [name, "baselines"], needsComment: true, warning }]);
  }
}

function downloads({ name, stack, on_map }) {
  const link = (id, text, parts, parameters, file = "") => h("a.button", { id, href: address([name, ...parts], parameters), download: file }, text);
  const report = (period) => link(`report-${period.toLowerCase()}`, `Report: last ${period.toLowerCase()}`, ["report"], { from: shifted(stack.end, -PERIODS_S[period]) });
  return h("div.controls", {}, stack && [...["Week", "Month"].map(report), link("report", "Report: all", ["report"])], on_map && link("geojson", "GeoJSON", ["geojson"], {}, `${name}.geojson`));
}

export function siteView(name) {
  const [newest, ground, station, numbers] = [h("p.note"), h("div.wide", { id: "ground" }), h("div.narrow", { id: "health" }), h("div.card", { hidden: "" })];
  const [first, second] = ["wide", "half"].map((width) => new GroundChart("", "", width));
  const plan = new Chart("plan", "The array from above", "narrow");
  const history = new HistoryChart(name);
  const sensitivity = new GroundChart("sensitivity", "What this site can see below the geophones", "half");
  const [road, cavities] = [new RoadChart(name, "Hour", true), new SmallestCavityChart(name)];
  const [alerts, stacks, details] = [new Panel("alerts", "Alerts", "half"), new StackList(name), new StationDetails()];
  const [findings, works] = [new FindingsPanel(), new WorksPanel()];
  road.picked = (xy_m) => works.pick(xy_m);
  const [baseline, files] = [new BaselinePanel(), new Panel("downloads", "Downloads", "half")];
  const source = (result) => ["From the ", h("a", { href: stackLink(name, result.start) }, `stack of ${moment(result.start)}`), ". "];
  let read = { key: null, at: 0 };

  function showCharts(site) {
    // Until there is change to show, the ground itself takes the first place.
    const [change, section] = site.change || !site.profile ? [first, second] : [second, first];
    change.rename("change", "Change below the geophones");
    section.rename("section", "Shear-wave velocity");
    change.say(site.change && [source(site.change), "Orange is slower than the baseline, blue is faster, and grey is not measured.", site.alerts.some((alert) => alert.width_m && alert.seen_by === "dispersion") && " Waves blur a narrow zone, so it looks weaker here than its alert says."]);
    change.showField(site.change ? changeField(site.change) : whyNoChange(site), site.array, site.alerts, site.works);
    plan.say("With each geophone's state", site.findings.length ? ", and the scan's findings." : ".");
    plan.show(site.array ? planFigure(site.array, site.alerts, narrow() ? 260 : site.array.is_line ? sectionHeight(linesOf(site.array).length) : 380, site.findings, site.works) : "The station table cannot be read.");
    section.say((site.section ?? site.profile) && [source(site.section ?? site.profile), "Shown as deep as the data see. ", site.array.channels.some((channel) => channel.line) && "It lies midway between the lines. ", site.profile?.notes.join(" ")]);
    if (site.section) section.showField(vsField(site.section), site.array, [], site.works);
    else section.show(site.profile ? profileFigure(site.profile, 300) : "No profile yet.");
    const smallest = site.sensitivity;
    const watching = site.coverage.array_share > 0;
    sensitivity.say(watching && smallest.caption);
    sensitivity.showField(watching ? sensitivityField(smallest) : smallest ? "Nothing is watched there now." : "Known once the baseline is complete.", site.array, [], site.works);
  }

  async function showRecords(site) {
    const key = JSON.stringify([site.stack, site.alerts]);
    if (key === read.key && Date.now() - read.at < REREAD_MS) return;
    const listing = get([name, "alerts"]);
    const [listed] = await Promise.all([listing, history.update(site, listing), stacks.update()]);
    fill(alerts.body, listed.alerts.length ? alertList(name, listed.alerts) : empty("No alert has been raised."));
    alerts.say(listed.next && `The newest ${listed.alerts.length} are shown.`);
    read = { key, at: Date.now() };
  }

  async function update() {
    const site = await get([name]);
    // Stale verdicts on the geophones must not pass for current ones.
    if (site.stale) for (const channel of site.array.channels) channel.state = null;
    fill(newest, site.stack && `${site.stale ? "Last" : "Newest"} stack ended ${moment(site.stack.end)}. A stack is ${span(site.stack_s)} of the traffic's vibration, added up.`);
    fill(ground, groundVerdict(site));
    fill(station, verdict("Station", site.station));
    numbers.hidden = !site.stack || site.stale;
    fill(numbers, site.stack && keyFigures(site));
    details.element.hidden = isVisited(site);
    details.update(site);
    baseline.update(site);
    findings.update(site);
    files.say("A report is one HTML file, to send on or to print, and takes some seconds to make. GeoJSON puts the geophones, alerts and findings on your own map", site.on_map ? "." : ", once the site has a crs or an origin in the configuration.");
    fill(files.body, downloads(site));
    showCharts(site);
    if (site.ground.state !== "unreadable") await Promise.all([road.update(site, site.stack), showRecords(site), cavities.update(site), get([name, "works"]).then((all) => works.update(site, all.works))]);
  }

  const panels = [plan, first, history, history.velocity, second, sensitivity, cavities, alerts, stacks, baseline, files, details].map((panel) => panel.element);
  const parts = [h("div.bar", {}, h("div", {}, h("h1", {}, name), newest), siteTabs(name, "Ground")), ground, station, road.element, works.element, findings.element, numbers, ...panels];
  return { title: name, trail: [h("a", { href: siteLink(name) }, name)], parts, update };
}
