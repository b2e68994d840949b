// What the charts share. The library is large, so it loads after the words are on the screen.

import { Panel, empty, h } from "./dom.js";

export const INK = "#17232e";
export const BLUE = "#0072b2";
export const ORANGE = "#d55e00";
export const AMBER = "#e69f00";
export const PURPLE = "#6a4c9c";
export const GREY = "#8a96a1";
export const UNMEASURED = "#d9dee3";

const SMALL = { size: 13 };

let library;

function plotly() {
  library ??= new Promise((resolve, reject) => {
    const failed = () => {
      library = undefined;
      reject(new Error("the charting library did not load"));
    };
    document.head.append(h("script", { src: "static/plotly.min.js", load: () => resolve(window.Plotly), error: failed }));
  });
  return library;
}

export const narrow = () => matchMedia("(max-width: 52rem)").matches;

export function axis(title, more = {}) {
  return { title: { text: title, standoff: 6, font: SMALL }, gridcolor: "#e8ecef", zeroline: false, automargin: true, ticks: "outside", ticklen: 3, tickcolor: GREY, ...more };
}

export function colourBar(title, more = {}) {
  const below = { orientation: "h", yref: "container", y: 0, yanchor: "bottom", title: { text: title, side: "bottom", font: SMALL } };
  return { thickness: 10, outlinewidth: 0, ...(narrow() ? below : { title: { text: title, side: "right", font: SMALL }, ...more }) };
}

// Room for the labels, the legend and the colour bar. Where it is too little, the library finds more by drawing all again.
function margins(data, layout) {
  const scaled = data.some((trace) => trace.colorbar ?? trace.marker?.colorbar);
  const tickLines = layout.xaxis.type === "date" ? 2 : (layout.xaxis.ticktext?.[0].split("<br>").length ?? 1);
  const [right, below] = !scaled ? [0, 0] : narrow() ? [0, 64] : [86, 0];
  return { l: narrow() ? 50 : 66, r: 14 + right, t: layout.showlegend ? 42 : 10, b: 34 + 16 * tickLines + below };
}

export function discard(root) {
  for (const plot of root.querySelectorAll(".js-plotly-plot")) window.Plotly.purge(plot);
}

const waiting = [];

// One chart a turn, so that the page keeps answering; and of those that are ready, the uppermost first.
function turnOf(element) {
  return new Promise((resolve) => {
    waiting.push({ element, resolve });
    setTimeout(() => {
      waiting.sort((a, b) => (a.element.compareDocumentPosition(b.element) & Node.DOCUMENT_POSITION_FOLLOWING ? -1 : 1));
      waiting.shift().resolve();
    });
  });
}

export class Chart extends Panel {
  #shown;
  #plot;

  // `figure` is {data, layout, click, zoom}, or the sentence that says why there is none.
  async show(figure) {
    const key = JSON.stringify(figure);
    if (key === this.#shown) return;
    this.#shown = key;
    if (typeof figure === "string") {
      discard(this.body);
      this.#plot = undefined;
      this.body.replaceChildren(empty(figure));
      return;
    }
    if (!this.#plot) this.body.replaceChildren((this.#plot = h("div")));
    this.#plot.style.height = `${figure.layout.height}px`;
    try {
      await this.#draw(await plotly(), key, figure);
    } catch (error) {
      await this.show(`This chart cannot be drawn: ${error.message}.`);
    }
  }

  async #draw(Plotly, key, { data, layout, click, zoom }) {
    await turnOf(this.element);
    const plot = this.#plot;
    if (key !== this.#shown || !plot.isConnected) return;
    const common = {
      font: { family: getComputedStyle(plot).fontFamily, size: 12, color: INK },
      margin: margins(data, layout),
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      hovermode: "closest",
      uirevision: this.element.id,
      // On a phone a finger must scroll the page.
      dragmode: narrow() ? false : "zoom",
    };
    const tools = { responsive: true, displayModeBar: false };
    await Plotly.react(plot, data, { ...common, ...layout }, tools);
    for (const name of ["plotly_click", "plotly_relayout"]) plot.removeAllListeners(name);
    if (zoom) plot.on("plotly_relayout", (event) => "xaxis.range[0]" in event && zoom(plot.layout.xaxis.range));
    if (click) plot.on("plotly_click", (event) => click(event.points[0]));
  }
}
