// An application of the second release: `node client_program.mjs CLIENT URL TOKEN`.
// The test has had a friend complain of 192.0.2.8.
import assert from "node:assert/strict";

const [source, url, token] = process.argv.slice(2);
const { Client } = await import(source);
const client = new Client({ url, token });
const [GOOD, BAD, NEW] = ["service:mirror", "ip:192.0.2.7", "service:never-met"];

for (let count = 0; count < 12; count++) {
  await client.observe(GOOD, "good");
  await client.observe(BAD, 0, { topic: "smtp", reason: "spam", lasts: 3600 });
}
const reports = await client.askMany([BAD, NEW, GOOD], { via: "local" });
assert.deepEqual(reports.map((each) => each.verdict), ["distrust", "unknown", "trust"]);
assert.deepEqual((await client.rank([BAD, NEW, GOOD])).map((each) => each.subject), [GOOD, NEW, BAD]);

const { blocked, bans } = await client.ask("ip:192.0.2.8");
assert.deepEqual([blocked, bans[0].topic, bans[0].causes[0].reason], [true, "sshd", "guessed"]);
assert.deepEqual(await client.blocklist({ topic: "sshd" }), ["192.0.2.8/32"]);

let event;
for await (event of client.events({ after: 0 })) if (event.subject === BAD) break;
assert.deepEqual([event.kind, event.evidence.verdict], ["verdict", "distrust"]);

await assert.rejects(client.ask("no kind"), { name: "TrustdError", status: 400 });
await assert.rejects(new Client({ url, token: "wrong" }).ask(GOOD), { name: "TrustdError", status: 401 });
