// The JSON API, and the page's own addresses. All are relative, so that a proxy may add a prefix.

import { sentence } from "./format.js";

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

const PATIENCE_MS = 20000;

export async function get(parts, parameters = {}) {
  const path = ["api/v1/sites", ...parts.map(encodeURIComponent)].join("/");
  // A base with no user and password in it, which fetch would refuse.
  const url = new URL(`${path}?${new URLSearchParams(parameters)}`, location.origin + location.pathname);
  const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS) });
  const body = await response.json();
  if (!response.ok) throw new Refusal(response.status, body.error);
  return body;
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
export const stackLink = (site, start) => `${siteLink(site)}/stacks/${start}`;
