// A site's lists: alerts, stacks, and the station's links and geophones.

import { get, stackLink } from "./api.js";
import { Panel, chip, empty, figures, fill, h, table } from "./dom.js";
import { clock, fixed, moment, sentence, signed, size } from "./format.js";

const STACKS_A_PAGE = 8;
const MOST_EVIDENCE_LINKS = 8;

function ending(alert) {
  if (!alert.evidence) return "open at the time of this stack";
  if (!alert.cleared) return alert.acknowledgements.length ? "open, acknowledged" : "open";
  const how = { recovered: "cleared", closed: "closed by a person", superseded: "closed by a new baseline", withdrawn: "withdrawn", replaced: "replaced by a newer alert" };
  return `${how[alert.ended]} ${moment(alert.cleared)}${alert.end_reason ? `: ${alert.end_reason}` : ""}`;
}

export function alertList(site, alerts) {
  const kinds = { local: "Local change", site: "Site change" };
  const link = (start) => h("a", { href: stackLink(site, start), title: moment(start) }, clock(start));
  const entry = (alert) => h("div.alert", {},
    h("div.bar", {},
      alert.cleared ? h("strong", {}, kinds[alert.kind]) : chip(`${alert.kind}-alert`, kinds[alert.kind]),
      h("span.note", {}, `Raised ${moment(alert.raised)}; ${ending(alert)}`)),
    h("p", {}, alert.sentence),
    alert.acknowledgements.map((note) => h("blockquote", {}, note.comment, " ", h("span.note", {}, `Acknowledged ${moment(note.time)}`))),
    h("p.note", {}, "Key ", h("code", {}, alert.key), alert.evidence?.length > 0 && ["; raised by the stacks of", alert.evidence.slice(-MOST_EVIDENCE_LINKS).map(link)]));
  return alerts.map(entry);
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
    this.say("Open a stack for its gather, dispersion curve and profile.");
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
      h("a", { href: stackLink(this.site, stack.start) }, moment(stack.start)),
      h("span", { title: stack.reasons.stack }, stack.state === "ok" && stack.learnt_share != null ? "learning" : stack.state),
      fixed(stack.seconds_used),
      signed(stack.dvv_percent, 2),
    ];
    fill(this.body, stacks.length ? table(["Start", "State", "Usable (s)", "dv/v (%)"], stacks.map(row)) : empty("No stack."));
  }
}

export class StationDetails extends Panel {
  constructor() {
    super("station", "Station");
    [this.summary, this.channels] = [h("div"), h("div")];
    this.body.append(this.summary, h("details", {}, h("summary", {}, "Every geophone"), this.channels));
  }

  update({ health, array }) {
    const total = (values) => values.reduce((sum, value) => sum + value, 0).toLocaleString("en");
    const source = (each) => [chip(each.connected ? "ok" : "down", each.connected ? "Connected" : "Down"), each.name, each.reconnects, each.connected ? "" : each.problem ?? ""];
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
    const geophone = ({ id, position_m, state, late_ms }) => [
      id,
      fixed(position_m, 1),
      state ? chip(state === "ok" ? "ok" : "degraded", state) : "not known",
      late_ms ? signed(late_ms, 2) : "",
      moment(stored.get(id)?.stored_through),
      stored.get(id)?.gaps,
    ];
    fill(this.channels, table(["Channel", "Position (m)", "State", "Clock late (ms)", "Stored through", "Gaps"], (array?.channels ?? []).map(geophone)));
  }
}
