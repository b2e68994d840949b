// A site's lists: alerts, stacks, and the station's links and geophones.

import { alertLink, geophoneLink, geophonesLink, get, siteLink, stackLink } from "./api.js";
import { Panel, chip, empty, figures, fill, h, table } from "./dom.js";
import { fixed, local, moment, sentence, signed, size, utc, withLocalTimes } from "./format.js";

const STACKS_A_PAGE = 8;
export const DVV_MEANING = "How much faster (+) or slower (−) waves run than in the baseline.";

export function siteTabs(site, current) {
  const tabs = { Ground: siteLink(site), Geophones: geophonesLink(site) };
  return h("nav.tabs", { "aria-label": "This site" }, Object.entries(tabs).map(([name, href]) => h("a", { href, "aria-current": name === current && "page" }, name)));
}

export function verdict(subject, { state, headline, sentences, next_step }, ...more) {
  return h("div.verdict", { "data-state": state },
    h("div", {},
      h("p.subject", {}, subject), h("h2", {}, headline), sentences.map((text) => h("p", {}, withLocalTimes(text))),
      next_step && h("p.next", {}, h("strong", {}, "Next: "), next_step), more));
}

// Whether someone has seen to these open alerts, and the last that was said. Nobody is asked to see to one that works hold.
export function acknowledgement(open) {
  const alerts = open.filter((alert) => !alert.held || alert.acknowledgements.length);
  if (!alerts.length) return null;
  const unseen = alerts.filter((alert) => !alert.acknowledgements.length).length;
  if (unseen) return h("p.seen", { "data-seen": "no" }, alerts.length > 1 ? `${unseen} of ${alerts.length} alerts not acknowledged` : "Not acknowledged");
  const last = alerts.flatMap((alert) => alert.acknowledgements).reduce((a, b) => (Date.parse(b.time) < Date.parse(a.time) ? a : b));
  return h("p.seen", { "data-seen": "yes" }, `Acknowledged ${moment(toMinute(last.time))}${last.comment && `: ${last.comment}`}`);
}

const toMinute = (time) => `${time.slice(0, 16)}:00Z`;

const endedAt = (alert) => (alert.closed ? toMinute(alert.closed) : alert.cleared);

// Newest first, with the one that closed the alert in its turn.
export function comments(alert) {
  const notes = alert.acknowledgements.map((note, n) => ({ ...note, verb: n ? "Added" : "Acknowledged" }));
  if (alert.ended === "closed") notes.push({ time: alert.closed ?? alert.cleared, comment: alert.end_reason, verb: "Closed" });
  const second = (note) => Math.floor(Date.parse(note.time) / 1000);
  return notes.reverse().sort((a, b) => second(b) - second(a)).map((note) => h("blockquote", {}, note.comment, " ", h("span.note", {}, `${note.verb} ${moment(toMinute(note.time))}`)));
}

// Open alerts that wait for someone, then the other open ones, then those that have ended.
export const neglect = (alert) => (alert.cleared ? 0 : alert.acknowledgements.length || alert.held ? 1 : 2);

export const isVisited = ({ watch }) => watch.state === "visited";

// An alert or a finding takes the verdict's headline, so how well the ground is watched must stand beside it.
export const watchChip = ({ ground, watch }) => watch.state !== ground.state && watch.state !== "quiet" && chip(watch.state, watch.headline);

export function ending(alert) {
  if (!alert.evidence) return "open at the time of this stack";
  if (!alert.cleared) return alert.acknowledgements.length ? "open, acknowledged" : "open";
  const how = { recovered: "cleared", closed: "closed by a person", superseded: "closed by a new baseline", withdrawn: "withdrawn", replaced: "replaced by a newer alert" };
  return `${how[alert.ended]} ${moment(endedAt(alert))}${alert.end_reason && alert.ended !== "closed" ? `: ${alert.end_reason.replace(/\.$/, "")}` : ""}`;
}

export function alertList(site, alerts) {
  const kinds = { local: "Local change", site: "Site change" };
  const entry = (alert) => h("div.alert", {},
    h("div.bar", {},
      alert.cleared ? h("strong", {}, kinds[alert.kind]) : alert.held ? chip("works", "Within roadworks") : chip(`${alert.kind}-alert`, kinds[alert.kind]),
      h("a", { href: alertLink(site, alert.key) }, "Open this alert")),
    h("p", {}, alert.sentence),
    h("p.note", {}, `Raised ${moment(alert.raised)}; ${ending(alert)}.`),
    comments(alert));
  return [...alerts].sort((a, b) => neglect(b) - neglect(a)).map(entry);
}

export class StackList extends Panel {
  #before = [];

  constructor(site) {
    super("stacks", "Stacks", "half");
    this.site = site;
    this.newer = h("button", { click: () => this.#turn(this.#before.slice(0, -1)) }, "Newer");
    this.older = h("button", { click: () => this.#turn([...this.#before, this.oldest]) }, "Older");
    const jump = (event) => this.#turn(event.target.value ? [`${event.target.value}T23:59:59Z`] : []);
    this.controls.append(h("input", { type: "date", "aria-label": "Go to a day", change: jump }), this.newer, this.older);
    this.say("A stack is the traffic's vibration over some minutes, added up into one measurement. Open one for its gather, dispersion image and profile. Its dv/v is how much faster or slower waves ran than in the baseline.");
  }

  #turn(before) {
    this.#before = before;
    this.update().catch((error) => fill(this.body, empty(sentence(error.message))));
  }

  async update() {
    const to = this.#before.at(-1);
    const { stacks, next } = await get([this.site, "stacks"], { limit: STACKS_A_PAGE, ...(to && { to }) });
    if (to !== this.#before.at(-1)) return;
    [this.oldest, this.newer.disabled, this.older.disabled] = [stacks.at(-1)?.start, !to, !next];
    const row = (stack) => [
      [h("a", { href: stackLink(this.site, stack.start) }, utc(stack.start)), local(stack.start) && h("div.note", {}, `${local(stack.start)} local`)],
      h("span", { title: stack.reasons.stack }, stack.state === "ok" && stack.learnt_share != null ? "learning" : stack.state),
      fixed(stack.seconds_used),
      signed(stack.dvv_percent, 2),
    ];
    fill(this.body, stacks.length ? table(["Start (UTC)", "State", "Usable (s)", "dv/v (%)"], stacks.map(row)) : empty("No stack."));
  }
}

export class StationDetails extends Panel {
  constructor() {
    super("station", "Station");
    [this.summary, this.channels] = [h("div"), h("div")];
    this.body.append(this.summary, h("details", {}, h("summary", {}, "Every geophone"), this.channels));
  }

  update({ name, health, array }) {
    const total = (values) => values.reduce((sum, value) => sum + value, 0).toLocaleString("en");
    const source = (each) => [chip(each.connected ? "ok" : "down", each.connected ? "Connected" : "Down"), each.name, each.reconnects, each.connected ? each.cautions.join("; ") : each.problem ?? ""];
    fill(this.summary,
      figures([
        ["Gaps", total(health.channels.map((channel) => channel.gaps))],
        ["Duplicates", total(health.channels.map((channel) => channel.duplicates))],
        ["Bad packets", total(Object.values(health.bad_packets))],
        ["Stacks waiting", health.waiting_stacks],
        ["Stored", size(health.archive_bytes + health.results_bytes)],
        ["Disk free", size(health.disk_free_bytes)],
      ]),
      health.sources.length > 0 && table(["Link", "Source", "Reconnects", ""], health.sources.map(source)));
    const stored = new Map(health.channels.map((channel) => [channel.id, channel]));
    const geophone = ({ id, x_m, y_m, state, late_ms }) => [
      h("a", { href: geophoneLink(name, id) }, id),
      fixed(x_m, 1),
      fixed(y_m, 1),
      state ? chip(state === "ok" ? "ok" : "degraded", state) : "not known",
      late_ms ? signed(late_ms, 2) : "",
      moment(stored.get(id)?.stored_through),
      stored.get(id)?.gaps,
    ];
    fill(this.channels, table(["Channel", "x (m)", "y (m)", "State", "Clock late (ms)", "Stored through", "Gaps"], (array?.channels ?? []).map(geophone)));
  }
}
