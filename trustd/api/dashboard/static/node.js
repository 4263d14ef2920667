// The page of one daemon.

import { refreshHistory } from "./ask.js";
import { byId, html, show } from "./dom.js";
import { entry } from "./feed.js";
import { learnNames, subjectLink } from "./names.js";
import { showPeers, showRings, showWeb } from "./network.js";
import { VERDICT_TONE, chip, command, count, empty, figure, shortId, tile } from "./parts.js";
import { refreshRules } from "./rules.js";
import { get, keepFresh } from "./session.js";

const MAX_EVENTS_KEPT = 1000;
const MAX_EVENTS_SHOWN = 100;
const RECENT_VERDICTS = 8;
const TABLES_EVERY_MS = 3000;
const FILTERS = {
  all: /./,
  misconduct: /^(punished|reinstated|forgery|equivocation|false-feedback|withheld|ring|challenge-failed)$/,
  challenges: /^challenge-/,
  verdicts: /^(verdict|allow|block|rule-removed)$/,
};

let events = [];
let tablesDue = 0;

byId("event-filter").addEventListener("change", showEvents);

keepFresh(async () => {
  const status = await get("/v1/status");
  showStatus(status);
  if (performance.now() >= tablesDue) {
    await refreshTables();
    tablesDue = performance.now() + TABLES_EVERY_MS;
  }
  await Promise.all([refreshEvents(), refreshHistory(status.time)]);
});

function showStatus(status) {
  document.title = `trustd · ${shortId(status.id)}`;
  show("identity", html("span", { title: status.id }, `node ${shortId(status.id)}`), ` in the network ${status.network}`);
  const links = status.online ? `${status.net.links} linked` : ["offline: run ", command("trustd doctor")];
  show(
    "tiles",
    tile("Peers", status.peers, links, status.online ? "" : "warn"),
    tile("Trust Node List", status.tnl, "whose word counts first"),
    tile("Observations", status.observations.toLocaleString("en"), `of ${count(status.subjects, "subject")}`),
    tile("Tickets", status.tickets.toLocaleString("en"), "signed by other nodes"),
  );
  byId("storage-trouble").hidden = !status.storage_trouble;
  show("storage-trouble", status.storage_trouble && `Writes fail: ${status.storage_trouble}`);
}

async function refreshTables() {
  const [{ peers }, web, rings, { verdicts }] = await Promise.all([
    get("/v1/peers"),
    get("/v1/web"),
    get("/v1/rings"),
    get("/v1/verdicts", { limit: RECENT_VERDICTS }),
  ]);
  learnNames(peers);
  showWeb(web, peers);
  showPeers(peers);
  showRings(rings);
  const item = ({ subject, verdict, score }) =>
    html("li", {}, subjectLink(subject), chip(`${verdict} ${figure(score)}`, VERDICT_TONE[verdict]));
  const none = empty("Nothing yet. What you ask about, or report with ", command("trustd observe"), ", appears here.");
  show("recent", verdicts.length ? html("ul", { class: "recent" }, verdicts.map(item)) : none);
  await refreshRules();
}

// Polled, not streamed: a browser has six connections to a host, and each tab's stream would hold one.
async function refreshEvents() {
  const after = events.at(-1)?.id;
  const news = await get("/v1/events", { limit: MAX_EVENTS_KEPT, ...(after && { after }) });
  events = [...events, ...news.events].slice(-MAX_EVENTS_KEPT);
  showEvents();
}

function showEvents() {
  const wanted = FILTERS[byId("event-filter").value];
  const shown = events.filter(({ kind }) => wanted.test(kind)).slice(-MAX_EVENTS_SHOWN).reverse();
  const entries = shown.map((event) => entry(event, subjectLink(event.subject)));
  const none = empty("Nothing yet. Challenges, punishments and changed verdicts appear here as they happen.");
  show("events", entries.length ? html("ol", { class: "feed" }, entries) : none);
}
