// Chooses the view from the address, and keeps it up to date.

import { alertView } from "./alert.js";
import { Refusal } from "./api.js";
import { empty, fill, h } from "./dom.js";
import { fleetView } from "./fleet.js";
import { moment, sentence } from "./format.js";
import { geophoneView, geophonesView } from "./geophones.js";
import { discard } from "./plotting.js";
import { siteView } from "./site.js";
import { stackView } from "./stack.js";

const REFRESH_MS = 3000;
const [main, trail, updated, lost] = ["main", "#trail", "#updated", "#lost"].map((name) => document.querySelector(name));
const VIEWS = new Map([["alerts", alertView], ["stacks", stackView], ["traces", geophonesView], ["geophones", geophoneView]]);
let view, timer;

function chosenView() {
  try {
    const [, , site, kind, ...named] = location.hash.split("/").map(decodeURIComponent);
    return VIEWS.has(kind) && (named[0] || kind === "traces") ? VIEWS.get(kind)(site, ...named) : site ? siteView(site) : fleetView();
  } catch (error) {
    if (error instanceof URIError) return fleetView();
    throw error;
  }
}

async function refresh() {
  clearTimeout(timer);
  const current = view;
  const error = await current.update().then(() => null, (failure) => failure);
  if (current !== view) return;
  const missing = error instanceof Refusal && [400, 404].includes(error.status);
  lost.hidden = !error || missing;
  if (missing) {
    discard(main);
    main.replaceChildren(empty([sentence(error.message), h("a", { href: "#/sites" }, "All sites")]));
    return;
  }
  if (error) lost.textContent = `vswatch does not answer (${error.message}). What is shown may be out of date.`;
  else updated.textContent = `Updated ${moment(new Date().toISOString())}`;
  clearTimeout(timer);
  timer = setTimeout(refresh, document.hidden ? 20 * REFRESH_MS : REFRESH_MS);
}

function navigate() {
  discard(main);
  view = chosenView();
  document.title = `${view.title} · vswatch`;
  fill(trail, view.trail);
  main.replaceChildren(h("div.grid", {}, view.parts));
  scrollTo(0, 0);
  refresh();
}

addEventListener("hashchange", navigate);
addEventListener("acted", refresh);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
navigate();
