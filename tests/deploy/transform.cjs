// Reads a list of {panel, results} from standard input, where `results` holds Prometheus's answer to each of the
// panel's queries. Writes the tables that Grafana's own transformations make of them, as lists of {name, values}.
const { JSDOM } = require("jsdom");
const { firstValueFrom } = require("rxjs");

globalThis.window = new JSDOM("", { url: "http://127.0.0.1/" }).window;
globalThis.document = window.document;
const grafana = require("@grafana/data");

grafana.standardTransformersRegistry.setInit(() =>
  [...new Set(Object.values(grafana.standardTransformers))].map((each) => ({ ...each, transformation: each })),
);

// This stands in for the "table" format of Grafana's Prometheus data source, which needs a running Grafana.
function table(series, refId, valueName) {
  const rows = series
    .flatMap(({ metric, value, values }) => (values ?? [value]).map(([time, text]) => ({ metric, time, text })))
    .sort((one, other) => one.time - other.time);
  const labels = new Set(series.flatMap(({ metric }) => Object.keys(metric).sort()));
  const field = (name, type, read) => ({ name, type, config: {}, values: rows.map(read) });
  const fields = [
    field("Time", "time", (row) => 1000 * row.time),
    ...[...labels].map((label) => field(label, "string", (row) => row.metric[label] ?? "")),
    field(valueName, "number", (row) => parseFloat(row.text)),
  ];
  return { refId, fields, length: rows.length };
}

async function shown({ panel, results }) {
  const tables = panel.targets.map(({ refId }, index) =>
    table(results[index], refId, results.length > 1 ? `Value #${refId}` : "Value"),
  );
  const frames = await firstValueFrom(grafana.transformDataFrame(panel.transformations, tables));
  return frames.map((frame) =>
    frame.fields.map((field) => ({
      name: grafana.getFieldDisplayName(field, frame, frames),
      values: [...field.values],
    })),
  );
}

Promise.all(JSON.parse(require("fs").readFileSync(0)).map(shown)).then((all) => console.log(JSON.stringify(all)));
