// The raw evidence: all traces side by side, and one geophone's trace, spectrum and noise.

import { geophoneLink, geophonesLink, get, getOrWhyNot, siteLink } from "./api.js";
import { buttons, chip, choice, fill, h } from "./dom.js";
import { moment, sentence, shifted } from "./format.js";
import { linesOf, where } from "./places.js";
import { Chart, narrow } from "./plotting.js";
import { noiseFigure, spectrumFigure, traceFigure, tracesFigure } from "./raw-figures.js";
import { siteTabs } from "./records.js";

const LENGTHS_S = { "1 min": 60, "10 s": 10, "2 s": 2 };
const PERIODS_S = { Hour: 3600, Day: 86400, Week: 7 * 86400 };
const TRACES_A_PAGE = 128;
// The daemon moves records into the archive about this often.
const TRACES_LAST_MS = 10000;
const NOISE_LASTS_MS = 60000;

// A chart of a window of time: the newest, until the reader steps or zooms to another.
class WindowChart extends Chart {
  #read = { at: 0 };
  #seconds = 60;

  constructor(name, title, path, to, draw) {
    super(name, title);
    Object.assign(this, { path, to, draw, more: {} });
  }

  move(to, seconds = this.#seconds) {
    [this.to, this.#seconds] = [to, seconds];
    this.update().catch((error) => this.show(sentence(error.message)));
  }

  // The range is in seconds from the start of the window shown.
  zoom = ([from, to]) => this.move(shifted(this.#read.window.from, Math.ceil(to)), Math.min(Math.ceil(to) - Math.floor(from), 60));

  #showControls(window) {
    const step = (id, text, to, disabled) => h("button", { id, "aria-label": id, disabled: disabled && "", "data-to": to, click: () => this.move(to) }, text);
    const length = Object.keys(LENGTHS_S).find((name) => LENGTHS_S[name] === this.#seconds);
    fill(this.controls, window.from && [
      buttons(Object.keys(LENGTHS_S), length, (name) => this.move(this.to, LENGTHS_S[name])),
      step("earlier", narrow() ? "←" : "← Earlier", window.from, false),
      step("later", narrow() ? "→" : "Later →", shifted(window.to, this.#seconds), window.to === window.newest),
      step("newest", "Newest", undefined, !this.to)]);
  }

  async update() {
    const asked = { seconds: this.#seconds, ...(this.to && { to: this.to }), ...this.more };
    const key = (this.asked = JSON.stringify(asked));
    if (key !== this.#read.key || Date.now() - this.#read.at > TRACES_LAST_MS) {
      const window = await getOrWhyNot(this.path, asked);
      if (key !== this.asked) return;
      this.#read = { key, window, at: Date.now() };
    }
    this.#showControls(this.#read.window);
    this.draw(this.#read.window);
  }
}

const during = (window) => `From ${moment(window.from)}, unfiltered.${narrow() ? "" : " Drag across to look closer."}`;

export function geophonesView(name, to) {
  const options = h("div.controls");
  let [site, scale] = [null, "shared"];
  const chart = new WindowChart("traces", "All traces", [name, "traces"], to, (window) => {
    const open = (id) => geophoneLink(name, id, chart.to);
    chart.say(window.traces && during(window), window.traces && !window.reason && ` A vehicle shows on its neighbours at once; a trace that differs from them is suspect. Faulty geophones are orange. Choose a name for its spectrum and noise.`);
    chart.show(window.reason ? sentence(window.reason) : window.traces ? { ...tracesFigure(window, window.array, scale === "own", open), zoom: chart.zoom } : window);
  });
  chart.more = { columns: narrow() ? 250 : 500, limit: TRACES_A_PAGE, offset: 0 };
  chart.note.after(options);

  function showOptions() {
    const count = site.array.channels.length;
    const pages = Array.from({ length: Math.ceil(count / TRACES_A_PAGE) }, (_, n) => [n * TRACES_A_PAGE, `${n * TRACES_A_PAGE + 1} to ${Math.min((n + 1) * TRACES_A_PAGE, count)}`]);
    const then = (set) => (value) => {
      set(value);
      chart.move(chart.to);
    };
    fill(options,
      choice("Scale", [["shared", "one for all"], ["own", "each to its own peak"]], scale, then((value) => (scale = value))),
      pages.length > 1 && choice("Geophones", pages, chart.more.offset, then((value) => (chart.more.offset = Number(value)))));
  }

  async function update() {
    site = await get([name]);
    if (!site.array) return chart.show("The station table cannot be read.");
    showOptions();
    await chart.update();
  }

  const trail = [h("a", { href: siteLink(name) }, name), h("span", {}, "geophones")];
  return { title: `${name}, geophones`, trail, parts: [h("div.bar", {}, h("h1", {}, name), siteTabs(name, "Geophones")), chart.element], update };
}

class NoiseChart extends Chart {
  #period = "Day";
  #read = { at: 0 };

  constructor(path) {
    super("noise", "Noise over time", "half");
    this.path = path;
  }

  async update(newest) {
    const period = this.#period;
    const choose = (chosen) => {
      this.#period = chosen;
      this.update(newest).catch((error) => this.show(sentence(error.message)));
    };
    fill(this.controls, buttons(Object.keys(PERIODS_S), period, choose));
    if (period === this.#read.period && Date.now() - this.#read.at < NOISE_LASTS_MS) return;
    const noise = await getOrWhyNot(this.path, { from: shifted(newest, -PERIODS_S[period]) });
    if (period !== this.#period) return;
    this.#read = { period, at: Date.now() };
    this.say("Of sampled minutes. Loud is passing traffic, and quiet is the floor between vehicles. On a dead or noisy geophone the two meet.");
    this.show(noise.time?.length ? noiseFigure(noise) : "No whole minute has been stored in this period.");
  }
}

export function geophoneView(name, id, to) {
  const [about, steps] = [h("div.chips"), h("div.controls")];
  const [spectrum, noise] = [new Chart("spectrum", "Spectrum", "half"), new NoiseChart([name, "geophones", id, "noise"])];
  let [site, newest] = [null, null];
  const chart = new WindowChart("trace", "Trace", [name, "geophones", id], to, (window) => {
    const last = site.health.channels.find((channel) => channel.id === id)?.stored_through;
    const none = window.trace ? `${window.reason && sentence(window.reason)}${last ? ` Its newest is of ${moment(last)}.` : ""}` : window;
    const { state, ...place } = (window.array ?? site.array)?.channels.find((channel) => channel.id === id) ?? {};
    const known = window.array && state;
    fill(about, place.id && [chip(known === "ok" ? "ok" : known ? "degraded" : "unknown", known || "not known"), h("span.note", {}, `At ${where(place)}`)]);
    newest = window.newest;
    chart.say(window.trace && `${during(window)}${window.trace.rate_hz ? ` ${window.trace.rate_hz} samples a second.` : ""}`);
    chart.show(window.trace?.least ? { ...traceFigure(window), zoom: chart.zoom } : none);
    spectrum.say(window.spectrum && "Of the trace above. The band that is used is shaded. A sharp line is mains hum or a machine.");
    spectrum.show(window.spectrum?.power_db.some((db) => db != null) ? spectrumFigure(window.spectrum, site.band_hz) : window.spectrum ? "The trace is flat." : none);
  });
  chart.more = { columns: 2000 };

  async function update() {
    site = await get([name]);
    const ordered = site.array ? linesOf(site.array).flat() : [];
    const n = ordered.findIndex((channel) => channel.id === id);
    const step = (channel, text) => (channel ? h("a.button", { href: geophoneLink(name, channel.id, chart.to) }, text) : h("button", { disabled: "" }, text));
    fill(steps, n >= 0 && [step(ordered[n - 1], "← Previous"), step(ordered[n + 1], "Next →")]);
    await chart.update();
    await (newest ? noise.update(newest) : noise.show("There is nothing to show yet."));
  }

  const trail = [h("a", { href: siteLink(name) }, name), h("a", { href: geophonesLink(name) }, "geophones")];
  return { title: `${name}, ${id}`, trail, parts: [h("div.bar", {}, h("div", {}, h("h1", {}, id), about), steps), chart.element, spectrum.element, noise.element], update };
}
