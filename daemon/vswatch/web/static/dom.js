// The page's building blocks. Text only ever becomes text nodes, so no name can become markup.

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);

export function h(description, attributes = {}, ...children) {
  const [tag, ...classes] = description.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

// Leaves an unchanged part alone, so that an update takes away no selection or focus.
export function fill(slot, ...children) {
  const fresh = h("div", {}, children);
  if (fresh.innerHTML === slot.innerHTML) return;
  const controls = () => [...slot.querySelectorAll("select, button")];
  const focused = controls().indexOf(document.activeElement);
  slot.replaceChildren(...fresh.childNodes);
  controls()[focused]?.focus({ preventScroll: true });
}

export const chip = (state, text) => h("span.chip", { "data-state": state }, text);
export const empty = (text) => h("p.empty", {}, text);

export function figures(entries) {
  const figure = ([name, value, unit, meaning]) => h("div", {}, h("dt", {}, name), h("dd", {}, value, unit && h("small", {}, unit)), meaning && h("dd.note", {}, meaning));
  return h("dl.figures", {}, present(entries.map((entry) => entry && figure(entry))));
}

export function table(columns, rows) {
  const row = (tag) => (cells) => h("tr", {}, cells.map((cell) => h(tag, {}, cell)));
  return h("div.scroll", {}, h("table", {}, h("thead", {}, row("th")(columns)), h("tbody", {}, rows.map(row("td")))));
}

export function buttons(names, chosen, choose) {
  return names.map((name) => h("button", { "aria-pressed": String(name === chosen), click: () => choose(name) }, name));
}

export function choice(label, options, chosen, change) {
  const option = ([value, text]) => h("option", { value, selected: value === chosen }, text);
  return h("label", {}, `${label} `, h("select", { change: (event) => change(event.target.value) }, options.map(option)));
}

export class Panel {
  constructor(name, title, width = "") {
    this.controls = h("div.controls");
    this.note = h("p.note");
    this.body = h("div");
    this.title = h("h2", {}, title);
    const heading = h("div.bar", {}, this.title, this.controls);
    this.element = h(`section.card${width && "."}${width}`, { id: name }, heading, this.note, this.body);
  }

  rename(name, title) {
    this.element.id = name;
    fill(this.title, title);
  }

  say(...note) {
    fill(this.note, note);
  }
}
