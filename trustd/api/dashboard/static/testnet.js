// The page of a whole testnet.

import { chart } from "./chart.js";
import { html, show } from "./dom.js";
import { entry } from "./feed.js";
import { graph } from "./graph.js";
import { chip, count, credibilityTone, empty, figure, meter, shortId, table, tile } from "./parts.js";
import { get, keepFresh } from "./session.js";

const isHonest = ({ role }) => role === "honest";
const roleTone = (node) => (isHonest(node) ? "good" : "bad");
const sum = (values) => values.reduce((total, value) => total + value, 0);

function mean(values) {
  const known = values.filter((value) => value != null);
  return known.length ? sum(known) / known.length : null;
}

keepFresh(async () => {
  const { nodes, times, events } = await get("/overview");
  const groups = [
    { name: "Honest nodes", tone: "good", members: nodes.filter(isHonest) },
    { name: "Liars", tone: "bad", members: nodes.filter((node) => !isHonest(node)) },
  ];
  show("identity", `testnet of ${count(nodes.length, "node")}`);
  showTiles(nodes, groups);
  showHistory(times, groups);
  showWeb(nodes);
  showNodes(nodes);
  showEvents(nodes, events);
});

function showTiles(nodes, [honest, liars]) {
  const up = nodes.filter((node) => node.up).length;
  const standing = (label, { members, tone }) =>
    tile(label, figure(mean(members.map((node) => node.credibility))), `mean of ${count(members.length, "node")}`, tone);
  const refused = ({ members }) => members.filter((node) => node.refused_by.length).length;
  const tickets = `holding ${count(sum(nodes.map((node) => node.tickets)), "ticket")}`;
  show(
    "tiles",
    tile("Nodes up", `${up} of ${nodes.length}`, tickets, up < nodes.length ? "warn" : ""),
    standing("Honest nodes' credibility", honest),
    standing("Liars' credibility", liars),
    tile("Liars refused", `${refused(liars)} of ${liars.members.length}`, `and ${count(refused(honest), "honest node")}`),
  );
}

function showHistory(times, groups) {
  const line = (values, classes, title) => ({ points: times.map((time, at) => [time, values[at]]), classes, title });
  const lines = groups.flatMap(({ name, tone, members }) => [
    ...members.map((node) => line(node.history, `${tone} faint`, node.name)),
    line(times.map((_, at) => mean(members.map((node) => node.history[at]))), `${tone} strong`, name),
  ]);
  show("history", chart("history", lines, "Each node's credibility over time. The table of nodes has the figures."));
}

function showWeb(nodes) {
  const drawn = (node) => ({
    id: node.id,
    label: node.name,
    title: `${node.name}, ${node.role}: credibility ${figure(node.credibility)}`,
    tone: node.up ? roleTone(node) : "plain",
    size: 8 + 8 * (node.credibility ?? 0.5),
    crossed: node.refused_by.length > 0,
    ringed: node.in_ring,
  });
  const liars = new Set(nodes.filter((node) => !isHonest(node)).map(({ id }) => id));
  const edges = nodes
    .filter(isHonest)
    .flatMap(({ id, heeds }) => heeds.map((to) => ({ from: id, to, classes: liars.has(to) ? "misplaced" : "" })));
  const misplaced = edges.filter(({ classes }) => classes).length;
  show("web", graph(null, [nodes.map(drawn)], edges, `${misplaced} of ${edges.length} TNL entries point at a liar.`));
}

function showNodes(nodes) {
  const row = (node) => [
    html("span", { class: "subject", title: node.id }, node.name),
    html("span", { class: "chips" }, chip(node.role, roleTone(node)), !node.up && chip("down", "warn")),
    meter(node.credibility, credibilityTone({ ...node, refused: node.refused_by.length })),
    node.refused_by.length,
    node.links,
    node.observations,
  ];
  const leastCredibleFirst = [...nodes].sort((one, other) => (one.credibility ?? 1) - (other.credibility ?? 1));
  const columns = ["Node", "Role", "Credibility", "Refused by", "Links", "Observations"];
  show("node-list", table(columns, leastCredibleFirst.map(row)));
}

function showEvents(nodes, events) {
  const names = new Map(nodes.map(({ id, name }) => [`node:${id}`, name]));
  const name = (subject) => html("span", { class: "subject" }, names.get(subject) ?? shortId(subject.slice("node:".length)));
  const entries = events.map(({ by, event }) => entry(event, [name(event.subject), " by ", name(`node:${by}`)]));
  const none = empty("Nothing yet. Liars are caught once honest nodes deal with what they lied about.");
  show("events", entries.length ? html("ol", { class: "feed" }, entries) : none);
}
