// The JSON API, and the page's own addresses. All are relative, so that a proxy may add a prefix.

import { sentence } from "./format.js";

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

const PATIENCE_MS = 20000;

export function route(path, parameters = {}) {
  // A base with no user and password in it, which fetch would refuse.
  const url = new URL(`api/v1/${path}`, location.origin + location.pathname);
  url.search = new URLSearchParams(parameters);
  return url.href;
}

export function address([site, ...parts], parameters = {}) {
  // A proxy may decode, merge or refuse the slashes in a path, so a name that has one goes in the query.
  const inQuery = /[/\\]/.test(site);
  const names = site === undefined ? [] : [inQuery ? "-" : site, ...parts];
  return route(["sites", ...names.map(encodeURIComponent)].join("/"), inQuery ? { site, ...parameters } : parameters);
}

async function ask(url, options) {
  const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS), ...options });
  const body = await response.json();
  if (!response.ok) throw new Refusal(response.status, body.error);
  return body;
}

export const get = (parts, parameters) => ask(address(parts, parameters));

export function post(parts, token, body) {
  // A header holds bytes, one to a character.
  const bytes = String.fromCharCode(...new TextEncoder().encode(token));
  const headers = { Authorization: `Bearer ${bytes}`, "Content-Type": "application/json" };
  // Under the page's own policy of no referrer, some browsers would hide the origin too.
  return ask(address(parts), { method: "POST", headers, body: JSON.stringify(body), referrerPolicy: "same-origin" });
}

// Gives the sentence that says why, where nothing is stored.
export async function getOrWhyNot(parts, parameters) {
  try {
    return await get(parts, parameters);
  } catch (error) {
    if (error instanceof Refusal && error.status === 404) return sentence(error.message);
    throw error;
  }
}

export const siteLink = (site) => `#/sites/${encodeURIComponent(site)}`;
export const alertLink = (site, key) => `${siteLink(site)}/alerts/${encodeURIComponent(key)}`;
export const geophonesLink = (site, to) => `${siteLink(site)}/traces${to ? `/${to}` : ""}`;
export const geophoneLink = (site, id, to) => `${siteLink(site)}/geophones/${encodeURIComponent(id)}${to ? `/${to}` : ""}`;
export const stackLink = (site, start) => `${siteLink(site)}/stacks/${start}`;
