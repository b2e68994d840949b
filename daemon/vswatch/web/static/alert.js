// One alert, open or ended: where it is, how it has gone, what people have said, and what can be done.

import { ActionForm } from "./actions.js";
import { address, alertLink, get, getOrWhyNot, siteLink, stackLink } from "./api.js";
import { Panel, buttons, empty, figures, fill, h } from "./dom.js";
import { fixed, moment, sentence, shifted, signed, withLocalTimes } from "./format.js";
import { GroundChart, changeField, planFigure } from "./ground-figures.js";
import { alertHistoryFigure } from "./history-figure.js";
import { shortNames, where } from "./places.js";
import { Chart } from "./plotting.js";
import { comments, ending, verdict, watchChip } from "./records.js";
import { roadFigure } from "./road.js";

const HEADLINES = { local: "Local change in the ground", site: "The whole site has changed", works: "Change within roadworks" };
const MOST_EVIDENCE_LINKS = 8;

// A rising water table speeds waves up with no rise of Vs.
const changeName = (alert) => (alert.kind === "site" && alert.change_percent > 0 ? "Apparent change" : "Change of Vs");

function summary(site, alert) {
  const state = alert.held ? "works" : `${alert.kind}-alert`;
  const own = !alert.cleared && site.ground.state === state;
  const told = { state: alert.cleared ? "ended" : state, headline: HEADLINES[alert.held ? "works" : alert.kind], sentences: [alert.sentence, alert.works?.sentence].filter(Boolean), next_step: own && site.ground.next_step };
  return verdict(alert.cleared ? "Alert, ended" : "Alert, open", told,
    !alert.cleared && watchChip(site) && h("p.note", { id: "watch" }, watchChip(site), " ", withLocalTimes(site.watch.sentences[0])),
    h("p.note", { id: "alert-state", "data-ended": alert.ended }, `Raised ${moment(alert.raised)}; ${ending(alert)}. Key `, h("code", {}, alert.key)),
    alert.map_url && h("a.button", { id: "map", href: alert.map_url, target: "_blank", rel: "noreferrer" }, "Open the map"),
    alert.replaced_by && h("a.button", { href: alertLink(site.name, alert.replaced_by) }, "Open the newer alert"),
    h("a.button.quiet", { id: "report", href: address([site.name, "alerts", alert.key, "report"]), download: "" }, "Download the report"));
}

function keyFigures(alert, array) {
  const range = alert.change_range_percent;
  const name = array ? shortNames(array) : String;
  return figures([
    alert.cavity_m != null && ["As a cavity, its width", (alert.cavity_range_m ?? [alert.cavity_m]).map((width) => fixed(width, 1)).join(" to "), "m"],
    alert.length_m != null && ["Length along the street", fixed(alert.length_m, 0), "m"],
    [changeName(alert), range ? range.map((end) => signed(end, 0)).join(" to ") : signed(alert.change_percent), "%",
      range?.[0] === -100 ? "From a cavity, at −100%, to the least softening that would do the same." : "Negative is slower, so softer."],
    ["Depth", alert.depth_m.map((depth) => fixed(depth, 1)).join(" to "), "m", alert.cavity_m != null && "Of its centre; its roof is shallower."],
    !alert.cleared && ["Trend", alert.trend ?? h("span.long", {}, "not yet known"), null, alert.trend === "steady" && alert.level_since && `Since ${moment(alert.level_since)}.`],
    alert.nearest?.length > 0 && ["Nearest geophones", alert.nearest.map(({ id }) => name(id)).join(", "), null, `${alert.nearest.map(({ distance_m }) => fixed(distance_m, 1)).join(" and ")} m away.`],
    alert.kerb_distance_m != null && ["From the kerb", fixed(alert.kerb_distance_m, 1), "m"],
    alert.x_m != null && ["Place", where(alert).split(", ").map((part) => h("div.long", {}, part)), null, alert.latitude == null ? "As in the station table." : `Latitude ${alert.latitude.toFixed(6)}, longitude ${alert.longitude.toFixed(6)}.`],
  ]);
}

function offered(site, alert) {
  const path = (verb) => [site, "alerts", alert.key, verb];
  const first = !alert.cleared && !alert.acknowledgements.length;
  const warning = "The ground there, as the next stacks find it, becomes normal. A closed alert cannot be opened again.";
  return [
    first ? { id: "acknowledge", label: "Acknowledge", path: path("acknowledge") } : { id: "add-comment", label: "Add the comment", path: path("acknowledge"), needsComment: true },
    ...(alert.cleared ? [] : [{ id: "close", label: "Close the alert", path: path("close"), needsComment: true, warning }]),
  ];
}

// The ground when the alert was raised, or in the newest stack that has measured it.
class Pictures {
  #when = "When raised";
  #shown;

  constructor() {
    this.street = new Chart("road", "The street from above", "wide");
    this.section = new GroundChart("change", "Change below the geophones", "half");
  }

  async update(site, alert) {
    this.latest = [site, alert];
    const lastEnd = alert.history.at(-1)?.time ?? alert.raised;
    const choose = (when) => {
      this.#when = when;
      this.update(...this.latest).catch((error) => this.street.show(sentence(error.message)));
    };
    fill(this.street.controls, lastEnd > alert.raised && buttons(["When raised", "Latest"], this.#when, choose));
    const raised = this.#when === "When raised";
    const to = raised ? alert.raised : lastEnd;
    const from = [alert.evidence[0] ?? "", shifted(to, raised ? -86400 : -Math.max(3600, site.stack_s))].sort()[1];
    const key = JSON.stringify([from, to, alert.x_m, alert.y_m, alert.depth_m]);
    if (key === this.#shown) return;
    const [road, { stacks }] = await Promise.all([alert.kind === "local" && (site.road_imaged || alert.seen_by === "imaging") && getOrWhyNot([site.name, "road"], { from, to }), get([site.name, "stacks"], { from, to, limit: 1 })]);
    const stack = stacks.length ? await get([site.name, "stacks", stacks[0].start]) : null;
    if (raised !== (this.#when === "When raised")) return;
    // An alert moves and grows, so each picture has it as it was then.
    this.#show(site, stack?.alerts.find((each) => each.key === alert.key) ?? alert, road, stack);
    this.#shown = key;
  }

  #show(site, alert, road, stack) {
    const array = stack?.array ?? site.array;
    this.street.say(road.caption ? withLocalTimes(road.caption) : alert.kind === "local" ? "The ring marks the alert." : "This alert is for all the ground under the array.");
    this.street.show(road.caption ? roadFigure(road, array, [alert]) : array ? planFigure(array, [alert], 360) : "The station table cannot be read.");
    const link = stack && h("a", { id: "evidence", href: stackLink(site.name, stack.start) }, `stack of ${moment(stack.start)}`);
    this.section.say(stack?.change && ["From the ", link, ". Orange is slower than the baseline."]);
    this.section.showField(stack?.change ? changeField(stack.change) : "The stacks of that time are no longer stored.", array, [alert]);
  }
}

export function alertView(name, key) {
  const [told, numbers, said] = [h("div", { id: "alert" }), h("div.card", { hidden: "" }), h("div", { id: "comments" })];
  const [pictures, history] = [new Pictures(), new Chart("alert-history", "How it has gone", "half")];
  const [acting, form] = [new Panel("actions", "Comments and actions", "narrow"), new ActionForm("What was found or done, and by whom", "vswatch ack or vswatch close")];
  const evidence = new Panel("raised-by", "The stacks that raised it");
  acting.body.append(said, form.element);
  evidence.say("A stack is the traffic's vibration over some minutes, added up. Open one for its gather, dispersion image and profile.");

  async function update() {
    const [site, alert] = await Promise.all([get([name]), get([name, "alerts", key])]);
    fill(told, summary(site, alert));
    numbers.hidden = false;
    fill(numbers, keyFigures(alert, site.array));
    fill(said, comments(alert).length ? comments(alert) : h("p.note", {}, "Nobody has acknowledged this alert."));
    form.offer(site.actions_enabled, offered(name, alert));
    history.say(alert.history.length > 0 && "The estimate after each stack. Each band is the range that should hold the truth nine times in ten.");
    history.show(alert.history.length ? alertHistoryFigure(alert.history, changeName(alert)) : "No estimate is stored.");
    const links = alert.evidence.slice(-MOST_EVIDENCE_LINKS).map((start) => h("a.button", { href: stackLink(name, start) }, moment(start)));
    fill(evidence.body, links.length ? h("div.controls", {}, links) : empty("They are no longer stored."));
    await pictures.update(site, alert);
  }

  const panels = [pictures.street, acting, numbers, history, pictures.section, evidence].map((panel) => panel.element ?? panel);
  const trail = [h("a", { href: siteLink(name) }, name), h("span", {}, "alert")];
  return { title: `${name}, alert`, trail, parts: [h("h1", {}, `Alert at ${name}`), told, ...panels], update };
}
