// A site's roadworks, and the forms with which a person declares, extends, ends or cancels them.

import { ActionForm } from "./actions.js";
import { Panel, chip, choice, fill, h } from "./dom.js";
import { withLocalTimes } from "./format.js";

const STANDINGS = { planned: ["learning", "Planned"], active: ["works", "Under way"], ended: ["ended", "Ended"], cancelled: ["ended", "Cancelled"] };
const MOST_PAST = 5;

const metres = (id) => h("input", { id, type: "number", step: "any", required: "" });
const time = (id) => h("input", { id, type: "datetime-local", required: "", max: "2261-01-01T00:00" });
const labelled = (text, input) => h("label", {}, text, input);
const inUtc = (input) => new Date(input.value).toISOString();

export class WorksPanel extends Panel {
  #list = h("div");
  #new = { x: metres("works-x"), y: metres("works-y"), radius: metres("works-radius"), from: time("works-from"), to: time("works-to") };
  #declaring = new ActionForm("What is being done, and by whom", "vswatch works add", "works-");
  #opening = h("details", {}, h("summary", { id: "new-works" }, "Declare roadworks"), this.#declaring.element);
  #later = time("works-later");
  #choice = h("div.controls");
  #changing = new ActionForm("Why, and who you are", "vswatch works", "change-works-");
  #acting = h("details", {}, h("summary", { id: "change-works" }, "Extend, end or cancel roadworks"), this.#choice, this.#changing.element);
  #chosen;

  constructor() {
    super("works", "Roadworks");
    const { x, y, radius, from, to } = this.#new;
    const own = `in your time (${Intl.DateTimeFormat().resolvedOptions().timeZone})`;
    this.#declaring.fields.prepend(
      h("p.note", {}, "Give their middle as in the station table, or click it on the street from above. The radius is how far the digging reaches, plus about 4 m."),
      h("div.row", {}, labelled("x (m)", x), labelled("y (m)", y), labelled("Radius (m)", radius)),
      h("div.row.times", {}, labelled(`From, ${own}`, from), labelled(`To, ${own}`, to)));
    this.#changing.fields.prepend(labelled(`To extend them, their new end, ${own}`, this.#later));
    this.say("The ground within roadworks is still watched, but its alerts call nobody out until they end, unless one reaches beyond their area.");
    this.body.append(this.#list, this.#opening, this.#acting);
  }

  pick(xy_m) {
    if (this.#opening.open) [this.#new.x.value, this.#new.y.value] = xy_m.map((value) => value.toFixed(1));
  }

  // `all` are newest first.
  update(site, all) {
    this.latest = [site, all];
    const isCurrent = (works) => ["planned", "active"].includes(works.state);
    const shown = [...all.filter(isCurrent), ...all.filter((works) => !isCurrent(works)).slice(0, MOST_PAST)];
    const step = ({ action, comment }) => `; ${action}${comment && `: ${comment}`}`;
    const row = (works) => h("p", {}, chip(...STANDINGS[works.state]), ` ${withLocalTimes(works.sentence)} `, h("small", {}, works.key, works.history.slice(1).map(step)));
    fill(this.#list, shown.map(row));
    const { x, y, radius, from, to } = this.#new;
    const body = () => ({ x_m: x.valueAsNumber, y_m: y.valueAsNumber, radius_m: radius.valueAsNumber, from: inUtc(from), to: inUtc(to) });
    this.#declaring.offer(site.actions_enabled, [{ id: "declare-works", label: "Declare them", path: [site.name, "works"], needsComment: true, inputs: Object.values(this.#new), body }]);
    this.#offerChanges(site, shown.filter((works) => works.state !== "cancelled"));
  }

  #offerChanges(site, changeable) {
    this.#acting.hidden = !changeable.length;
    if (!changeable.length) return;
    const { key, state } = changeable.find((works) => works.key === this.#chosen) ?? changeable[0];
    this.#chosen = key;
    fill(this.#choice, choice("Works", changeable.map((works) => [works.key, `${works.key}: ${works.comment.slice(0, 40)}`]), key, (chosen) => {
      this.#chosen = chosen;
      this.update(...this.latest);
    }));
    const action = (verb, label, more) => ({ id: `${verb}-${key}`, label, needsComment: true, path: [site.name, "works", key, verb], ...more });
    this.#changing.offer(site.actions_enabled, [
      action("extend", "Extend them", { inputs: [this.#later], body: () => ({ to: inUtc(this.#later) }) }),
      ...(state === "active" ? [action("end", "End them now", { warning: "One notice says what has changed there and is still open." })] : []),
      action("cancel", "Call them off", { warning: "They count as never declared, and any open alert that they held is told." }),
    ]);
  }
}
