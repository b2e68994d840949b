// What the scan found under the road, and the form with which a person names or dismisses it.

import { ActionForm } from "./actions.js";
import { address } from "./api.js";
import { Panel, chip, choice, fill, h } from "./dom.js";
import { where } from "./places.js";

const isUnexplained = (finding) => !finding.known && !finding.dismissed;

function standing(finding) {
  if (finding.dismissed) return chip("unknown", "Dismissed");
  return finding.known ? chip("ok", "Explained") : chip("finding", "Unexplained");
}

export class FindingsPanel extends Panel {
  #form = new ActionForm("What lies there, or why it is dismissed", "vswatch finding", "finding-");
  #list = h("div");
  #choice = h("div.controls");
  #acting = h("details", {}, h("summary", { id: "explain-finding" }, "Name or dismiss a finding"), this.#choice, this.#form.element);
  #chosen;

  constructor() {
    super("findings", "What was already under the road");
    this.body.append(this.#list, this.#acting);
  }

  update(site) {
    const { name, findings, scan } = (this.latest = site);
    this.element.hidden = !scan;
    if (!scan) return;
    this.say(`${scan.caption} A finding is not an alert: it may have been there for years.`);
    fill(this.controls, h("a.button", { id: "scan-report", href: address([name, "scan", "report"]), download: "" }, "Report of the scan"));
    const row = (finding) => h("p", {}, standing(finding), ` ${finding.sentence} `, finding.dismissed && `Dismissed: ${finding.note.comment} `, h("small", {}, finding.key));
    fill(this.#list, findings.map(row));
    this.#acting.hidden = !findings.length;
    if (!findings.length) return;
    const { key } = findings.find((each) => each.key === this.#chosen) ?? findings.find(isUnexplained) ?? findings[0];
    fill(this.#choice, choice("Finding", findings.map((each) => [each.key, where(each)]), key, (chosen) => {
      this.#chosen = chosen;
      this.update(this.latest);
    }));
    const action = (verb, label, more) => ({ id: `${verb}-${key}`, label, needsComment: true, path: [name, "findings", key, verb], ...more });
    const warning = "It no longer counts as unexplained, in this scan or in a later one.";
    this.#form.offer(site.actions_enabled, [action("name", "Give it this name"), action("dismiss", "Dismiss it", { warning })]);
  }
}
