// Prints how the client fails on what a daemon lacks: `node later_routes.mjs CLIENT URL TOKEN`.
// The first release has all the client's routes, so its request is turned to another on the way.
const [source, url, token] = process.argv.slice(2);
const { Client } = await import(source);
const realFetch = fetch;
const failures = [];

for (const [method, path] of [["POST", "/v1/join"], ["POST", "/v1/tickets"], ["DELETE", "/v1/tokens?name=x"]]) {
  globalThis.fetch = (_, options) => realFetch(url + path, { ...options, method });
  await new Client({ url, token }).ask("user:a").catch(({ status, message }) => failures.push([status, message]));
}
console.log(JSON.stringify(failures));
