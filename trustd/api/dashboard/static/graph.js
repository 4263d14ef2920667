// Nodes on circles, and arrows between them. A node keeps its place from one refresh to the next.

import { svg } from "./dom.js";

const SIZE = 420;
const RADIUS = 172;
const MAX_LABELS_ON_A_CIRCLE = 32;
const MAX_LABEL = 12;
const TWIST = 0.9; // Each circle starts at another angle, so that arrows do not run through nodes.
const BEND = 0.12;
const ARROW = 6;

// `circles` lists nodes from the inside out: {id, label, title, tone, size, crossed, ringed, ask}.
// `centre` is one more node, or null. An edge is {from, to, classes}.
export function graph(centre, circles, edges, label) {
  const placed = new Map(centre ? [[centre.id, { ...centre, x: 0, y: 0, labelled: true }]] : []);
  const radius = (depth) => (RADIUS * (depth + 1.4)) / (circles.length + 0.4);
  circles.forEach((circle, depth) => {
    const room = (Math.PI * radius(depth)) / circle.length;
    circle.forEach((node, place) => {
      const angle = (2 * Math.PI * place) / circle.length - Math.PI / 2 + TWIST * (depth + (centre ? 1 : 0));
      const [x, y] = [radius(depth) * Math.cos(angle), radius(depth) * Math.sin(angle)];
      const labelled = circle.length <= (MAX_LABELS_ON_A_CIRCLE * radius(depth)) / RADIUS;
      placed.set(node.id, { ...node, x, y, labelled, size: Math.max(2, Math.min(node.size, room - 1)) });
    });
  });
  return svg(
    "svg",
    { class: "graph", viewBox: `${-SIZE / 2} ${-SIZE / 2} ${SIZE} ${SIZE}`, role: "img", "aria-label": label },
    circles.map((_, depth) => svg("circle", { class: "orbit", r: radius(depth) })),
    edges
      .filter(({ from, to }) => from !== to && placed.has(from) && placed.has(to))
      .map(({ from, to, classes }) => arrow(placed.get(from), placed.get(to), classes)),
    [...placed.values()].map(dot),
  );
}

function arrow(from, to, classes) {
  // It bends to its own right, so that two nodes' arrows to each other stay apart.
  const via = { x: (from.x + to.x) / 2 - BEND * (to.y - from.y), y: (from.y + to.y) / 2 + BEND * (to.x - from.x) };
  const heading = Math.atan2(to.y - via.y, to.x - via.x);
  const behind = (point, distance, turn = 0) => ({
    x: point.x - distance * Math.cos(heading + turn),
    y: point.y - distance * Math.sin(heading + turn),
  });
  const at = ({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`;
  const tip = behind(to, to.size + 3);
  const head = `M${at(behind(tip, ARROW, 0.45))}L${at(tip)}L${at(behind(tip, ARROW, -0.45))}`;
  return svg("path", { class: `edge ${classes}`, d: `M${at(from)}Q${at(via)} ${at(tip)}${head}` });
}

function dot({ x, y, size, tone, title, label, labelled, crossed, ringed, ask }) {
  const arm = size * 0.4;
  const letters = [...label];
  const name = letters.length > MAX_LABEL ? `${letters.slice(0, MAX_LABEL - 1).join("")}…` : label;
  return svg(
    "g",
    { class: `node ${tone}`, transform: `translate(${x.toFixed(1)} ${y.toFixed(1)})`, "data-ask": ask },
    svg("title", {}, title),
    ringed && svg("circle", { class: "halo", r: size + 4 }),
    svg("circle", { r: size.toFixed(1) }),
    crossed && svg("path", { d: `M${-arm} ${-arm}L${arm} ${arm}M${-arm} ${arm}L${arm} ${-arm}` }),
    labelled && svg("text", { y: y < -1 ? -size - 8 : size + 17, "text-anchor": "middle" }, name),
  );
}
