// The evidence behind one stack.

import { geophonesLink, get, getOrWhyNot, siteLink, stackLink } from "./api.js";
import { choice, figures, fill, h } from "./dom.js";
import { curveFigure, gatherFigure, profileFigure, similarityFigure } from "./evidence-figures.js";
import { clock, fixed, local, moment, sentence, signed, span, utc } from "./format.js";
import { GroundChart, changeField, phaseField, vsField } from "./ground-figures.js";
import { where } from "./places.js";
import { Chart } from "./plotting.js";
import { DVV_MEANING, alertList } from "./records.js";
import { RoadChart } from "./road.js";

// Kept from stack to stack, so that stepping through them compares like with like.
const chosen = { source: undefined, sum: "rolling" };

class GatherChart extends Chart {
  constructor(site) {
    super("gather", "Virtual shot gather");
    this.site = site;
  }

  async update(stack) {
    this.stack = stack;
    const { channels } = stack.array;
    const source = (channels.find((channel) => channel.id === chosen.source) ?? channels.find((channel) => channel.state === "ok") ?? channels[0]).id;
    const choose = (name) => (value) => {
      chosen[name] = value;
      this.update(this.stack).catch((error) => this.show(sentence(error.message)));
    };
    const sources = channels.map((channel) => [channel.id, `${channel.id} (${where(channel)})`]);
    const sums = [["rolling", `the last ${span(stack.rolling_s)}`], ["stack", "this stack alone"], ["day", "its day, once expired"]];
    fill(this.controls, choice("Source", sources, source, choose("source")), choice("Sum of", sums, chosen.sum, choose("sum")));
    const asked = (this.asked = { source, sum: chosen.sum });
    const gather = await getOrWhyNot([this.site, "stacks", stack.start, "gather"], asked);
    if (asked !== this.asked) return;
    this.say(gather.traces && `As if the starred geophone had been struck. ${fixed(gather.seconds_used)} s of traffic; each trace is scaled to its own peak. ${gather.caution ?? ""}`);
    this.show(gather.traces ? gatherFigure(gather, stack.array) : gather);
  }
}

const reason = (stack, result, otherwise) => sentence(stack.reasons[result] ?? stack.reasons.stack ?? otherwise);

function keyFigures({ state, seconds_used, windows, dvv_percent, similarity, profile }) {
  return figures([
    ["State", state],
    ["Usable", fixed(seconds_used), "s"],
    windows && ["Windows used", windows.used, `of ${windows.with_data}`],
    ["Overall change, dv/v", signed(dvv_percent, 2), dvv_percent != null && "%", DVV_MEANING],
    ["Similarity to the baseline", fixed(similarity, 2)],
    profile && ["Profile's misfit", fixed(profile.misfit_percent, 1), "%"],
  ]);
}

export function stackView(site, start) {
  const [heading, meaning, steps, numbers, alerts] = [h("h1"), h("p.note"), h("div.controls"), h("div.card"), h("div.card", { hidden: "" })];
  const [road, gather] = [new RoadChart(site, "Stack"), new GatherChart(site)];
  const [curve, profile] = [new Chart("curve", "Dispersion image and curve", "half"), new Chart("profile", "Vs profile", "half")];
  const change = new GroundChart("change", "Change of Vs", "half");
  const phase = new GroundChart("phase", "Change of phase velocity", "half");
  const section = new GroundChart("section", "Vs section", "half");
  const similarity = new Chart("similarity", "Waveform similarity", "half");
  const step = (to, text) => (to ? h("a.button", { href: stackLink(site, to) }, text) : h("button", { disabled: "" }, text));
  const inverted = (result) => (result.start === start ? "Inverted from this stack's rolling gather" : `Inverted earlier, at the stack of ${moment(result.start)}`);
  let shown;

  function showCharts(stack) {
    const why = (result, otherwise) => reason(stack, result, otherwise);
    profile.say(stack.profile && `${inverted(stack.profile)} (${stack.profile.method}).`, stack.reasons.profile && ` ${sentence(stack.reasons.profile)}`);
    profile.show(stack.profile ? profileFigure(stack.profile) : why("profile", "no profile had been inverted yet"));
    const noChange = why("change", stack.learnt_share == null ? "no change was measured" : "the baseline was being learnt");
    change.say(stack.change && "This stack against the baseline. Orange is slower.");
    change.showField(stack.change ? changeField(stack.change) : noChange, stack.array, stack.alerts, stack.works);
    phase.say(stack.change && "What was measured. Lower frequencies reach deeper.");
    phase.showField(stack.change ? phaseField(stack.change) : noChange, stack.array);
    similarity.say(stack.change && "1 is the same as the baseline. A cavity lowers it even where the delay is small.");
    similarity.show(stack.change ? similarityFigure(stack.change, stack.array) : noChange);
    section.say(stack.section && `${inverted(stack.section)}.`);
    section.showField(stack.section ? vsField(stack.section) : "No section had been inverted.", stack.array);
  }

  async function showCurve(stack) {
    const image = await getOrWhyNot([site, "stacks", start, "dispersion-image"]);
    const noCurve = !stack.dispersion && reason(stack, "dispersion", "no curve was measured");
    const behind = image.coherence ? "Blue is how well a wave of each speed explains the traces, and the curve should follow its ridge." + (image.caution ? ` ${image.caution}` : "") : `There is no image. ${image}`;
    curve.say((stack.dispersion || image.coherence) && ["Of the whole array, from the rolling gather. ", behind, noCurve && ` There is no curve. ${noCurve}`]);
    curve.show(stack.dispersion || image.coherence ? curveFigure(stack.dispersion, stack.profile, image.coherence && image) : noCurve);
  }

  async function update() {
    const stack = await get([site, "stacks", start]);
    if (JSON.stringify(stack) === shown) return;
    fill(heading, `Stack of ${utc(stack.start)} to ${clock(stack.end)} UTC`);
    fill(meaning, local(stack.start) && `From ${local(stack.start)} to ${local(stack.end)} local time. `, "A stack is the traffic's vibration over that time, added up into one measurement.");
    fill(steps, step(stack.previous, "← Earlier"), step(stack.next, "Later →"), h("a.button", { href: geophonesLink(site, stack.end) }, "Raw traces"));
    fill(numbers, keyFigures(stack));
    alerts.hidden = !stack.alerts.length;
    fill(alerts, alertList(site, stack.alerts));
    showCharts(stack);
    await Promise.all([road.update(stack, stack), gather.update(stack), showCurve(stack)]);
    shown = JSON.stringify(stack);
  }

  const panels = [road, change, phase, gather, curve, profile, section, similarity].map((panel) => panel.element);
  const trail = [h("a", { href: siteLink(site) }, site), h("span", {}, "stack")];
  return { title: `${site}, ${utc(start)}`, trail, parts: [h("div.bar", {}, h("div", {}, heading, meaning), steps), numbers, alerts, ...panels], update };
}
