// Numbers and times for people. What was not measured is a dash.

const DASH = "–";

export const fixed = (value, digits = 0) => (value == null ? DASH : Number(value.toFixed(digits)).toFixed(digits).replace("-", "−"));
export const signed = (value, digits = 1) => (Number(value?.toFixed(digits)) > 0 ? "+" : "") + fixed(value, digits);
export const clock = (time) => time.slice(11, 19).replace(/:00$/, "");
export const utc = (time) => (time ? `${time.slice(0, 10)} ${clock(time)}` : DASH);

// The browser's own time, with its day where that differs; or nothing, where it is UTC.
export function local(time) {
  const minutes = -new Date(time).getTimezoneOffset();
  const there = shifted(time, 60 * minutes);
  return !minutes ? "" : there.slice(0, 10) === time.slice(0, 10) ? clock(there) : utc(there);
}

export const moment = (time) => (time ? `${utc(time)} UTC${local(time) && ` (${local(time)} local)`}` : DASH);
// The daemon's sentences give times in UTC alone.
export const withLocalTimes = (text) => text.replace(/(\d{4}-\d\d-\d\d) (\d\d:\d\d(?::\d\d)?) UTC/g, (_, day, time) => moment(`${day}T${time.padEnd(8, ":00")}Z`));

export function zone(time) {
  const minutes = -new Date(time).getTimezoneOffset();
  return minutes ? `UTC; local time is ${Math.abs(minutes) / 60} h ${minutes > 0 ? "later" : "earlier"}` : "UTC";
}

export const shifted = (time, seconds) => new Date(Date.parse(time) + 1000 * seconds).toISOString().replace(".000", "");
export const size = (bytes) => (bytes >= 1e9 ? `${fixed(bytes / 1e9, 1)} GB` : `${fixed(bytes / 1e6)} MB`);
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1).replace(/\.$/, "")}.`;

export function span(seconds) {
  const [name, unit] = [["d", 86400], ["h", 3600], ["min", 60]].find(([, unit]) => seconds >= 2 * unit) ?? ["s", 1];
  return `${Math.round(seconds / unit)} ${name}`;
}

// Plotly reads markup in its labels.
export const plain = (text) => text.replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);
