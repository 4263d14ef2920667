// test_js.py runs this beside the installed tarball, with a daemon whose friend has banned 198.51.100.0/24.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";
import * as trustd from "trustd-client";

const { Client, DaemonUnavailableError, TrustdError } = trustd;
const { URL: url, REPORT_TOKEN, READ_TOKEN, DAEMON_PID } = process.env;
const client = new Client({ url: `${url}/`, token: `${REPORT_TOKEN}\n` });
const refused = (status, message) => ({ name: "TrustdError", status, message });
const unavailable = (status, message) => ({ name: "DaemonUnavailableError", status, message });

test("it reports, asks and ranks", async () => {
  const odd = 'user:zoë & "co" ?#%20';
  await client.observe(odd, "bad", { topic: "chat", reason: "spam" });
  await client.observe("user:fine", 0.9);
  const reports = await client.askMany([odd, "user:new", "user:fine"], { via: "local" });
  assert.deepEqual(reports.map((each) => each.verdict), ["distrust", "unknown", "trust"]);
  assert.equal(reports[0].subject, odd);
  assert.deepEqual((await client.rank([odd, "user:fine"])).map((each) => each.subject), ["user:fine", odd]);
});

test("a friend's ban comes with its cause, and is in the blocklist of its topic", async () => {
  const { blocked, bans } = await client.ask("ip:198.51.100.7");
  assert.deepEqual([blocked, bans[0].scope, bans[0].causes[0].reason], [true, "ip:198.51.100.0/24", "guessed"]);
  assert.deepEqual(await client.blocklist({ topic: "ssh", min_confidence: undefined }), ["198.51.100.0/24"]);
  assert.deepEqual(await client.blocklist({ topic: "smtp" }), []);
});

test("a refusal names its cause", async () => {
  await assert.rejects(client.ask("printer"), refused(400, /kind:value/));
  await assert.rejects(client.observe("user:a", "bad", { privat: true }), refused(400, /privat/));
  await assert.rejects(client.observe("user:a", NaN), refused(400, /value/));
  await assert.rejects(new Client({ url, token: "wrong" }).events().next(), refused(401, /token/));
  await assert.rejects(new Client({ url: `${url}/v1`, token: READ_TOKEN }).ask("user:a"), refused(404, /path in `url`/));
  const reader = new Client({ url, token: READ_TOKEN });
  assert.equal((await reader.ask("user:a")).observations, 0);
  await assert.rejects(reader.observe("user:a", "bad"), refused(403, /token/));
  for (const bad of [{ token: undefined }, { token: "a\nb" }, { url: "localhost:7412" }, { timeout: 0 }]) {
    assert.throws(() => new Client({ token: "a", ...bad }), TypeError);
  }
});

test("events resume, tell of a gap, and end on abort", async () => {
  await client.observe("user:früh", "bad");
  let last;
  for await (last of client.events({ after: 0 })) if (last.subject === "user:früh") break;
  const stop = new AbortController();
  const events = client.events({ after: last.id, signal: stop.signal });
  await client.observe("user:late", "bad");
  for (let event; event?.subject !== "user:late"; ) {
    event = (await events.next()).value;
    assert.ok(event.id > last.id);
  }
  const next = events.next();
  stop.abort();
  assert.equal((await next).done, true);
  for await (last of client.events({ after: 2 ** 40 })) break;
  assert.equal(last.kind, "gap");
});

test("what is no daemon, or too slow, is unavailable", async (t) => {
  const server = createServer(({ url: path }, response) => {
    if (path.startsWith("/page")) response.writeHead(200, { "Content-Type": "text/html" }).end("<p>");
    if (path.startsWith("/moved")) response.writeHead(307, { Location: `${url}/v1/trust` }).end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  const at = (path, timeout) => new Client({ url: `http://127.0.0.1:${server.address().port}/${path}`, token: "a", timeout });
  await assert.rejects(at("page").blocklist(), unavailable(200, /not a trustd/));
  await assert.rejects(at("moved").ask("user:a"), unavailable(307, /not a trustd/));
  await assert.rejects(at("silent", 50).ask("user:a"), unavailable(0, /in time/));
});

test("a daemon that dies ends the events with an error", async () => {
  const events = client.events({ after: 0 });
  await events.next();
  process.kill(Number(DAEMON_PID), "SIGKILL");
  await assert.rejects(async () => { for await (const _ of events); }, DaemonUnavailableError);
  await assert.rejects(client.ask("user:a"), (error) => error instanceof TrustdError && error.status === 0);
});
