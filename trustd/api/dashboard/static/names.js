// Nodes and subjects as buttons that ask about them, under the names that the operator gave.

import { html } from "./dom.js";
import { shortId } from "./parts.js";

let names = new Map();

export function learnNames(peers) {
  names = new Map(peers.map(({ node, name }) => [node, name]));
}

export const nameOf = (node) => names.get(node) || shortId(node);

export function subjectLink(subject) {
  if (/^ip:.*\//.test(subject)) return html("span", { class: "subject" }, subject); // A range has no score.
  const text = /^node:[0-9a-f]{40}$/.test(subject) ? nameOf(subject.slice("node:".length)) : subject;
  return html("button", { type: "button", class: "subject", title: subject, "data-ask": subject }, text);
}

export const nodeLink = (node) => subjectLink(`node:${node}`);
