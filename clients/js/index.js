/** @import * as Declared from "./types.js" */
/** @import { Routes } from "./api.js" */

/** The daemon writes to an event stream every 10 seconds at least. */
const STREAM_SILENCE = 35_000;
const MAX_TIMEOUT = 2 ** 31 - 1;

export class TrustdError extends Error {
  /** @param {string} message @param {number} status @param {ErrorOptions} [options] */
  constructor(message, status = 0, options) {
    super(message, options);
    this.name = new.target.name;
    this.status = status;
  }
}

export class DaemonUnavailableError extends TrustdError {}

/** @implements {Declared.Client} */
export class Client {
  #url;
  #token;
  #timeout;

  /** @param {Partial<Declared.ClientOptions>} options */
  constructor({ token, url = "http://127.0.0.1:7412", timeout = 60_000 } = {}) {
    if (typeof token !== "string" || !/^[!-~]+$/.test(token.trim())) {
      throw new TypeError("give a `token`, from `trustd token create NAME --report`");
    }
    if (!/^https?:\/\/[^@?#]+$/.test(url)) throw new TypeError("give a `url` such as http://127.0.0.1:7412");
    if (!Number.isInteger(timeout) || timeout < 1 || timeout > MAX_TIMEOUT) {
      throw new TypeError("give a `timeout` in whole milliseconds");
    }
    this.#url = new URL(url).href.replace(/\/+$/, "");
    this.#token = token.trim();
    this.#timeout = timeout;
  }

  /** @type {Declared.Client["observe"]} */
  async observe(subject, value, details) {
    await this.#call("POST /v1/observations", { ...details, subject, value }, JSON.parse);
  }

  /** @type {Declared.Client["ask"]} */
  async ask(subject, manner) {
    return (await this.askMany([subject], manner))[0];
  }

  /** @type {Declared.Client["askMany"]} */
  async askMany(subjects, manner) {
    return (await this.#call("POST /v1/trust", { ...manner, subjects }, JSON.parse)).reports;
  }

  /** @type {Declared.Client["rank"]} */
  async rank(subjects, manner) {
    return (await this.#call("POST /v1/rank", { ...manner, subjects }, JSON.parse)).candidates;
  }

  /** @type {Declared.Client["blocklist"]} */
  async blocklist(filter) {
    const text = await this.#call("GET /v1/blocklist", { ...filter, format: "cidr" }, String);
    return text.split("\n").filter(Boolean);
  }

  /** @param {Declared.EventOptions} options @returns {ReturnType<Declared.Client["events"]>} */
  async *events({ signal, ...wanted } = {}) {
    const connection = new AbortController();
    const hangUp = () => connection.abort();
    /** The time that the caller spends on an event is no silence of the daemon's.
     * @type {<T>(work: Promise<T>) => Promise<T>} */
    const inTime = (work) => {
      const timer = setTimeout(() => connection.abort(new Error("it fell silent")), STREAM_SILENCE);
      return work.finally(() => clearTimeout(timer));
    };
    if (signal?.aborted) return;
    signal?.addEventListener("abort", hangUp);
    try {
      const { body } = await inTime(this.#open("GET /v1/events/stream", wanted, connection.signal));
      const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
      let unread = "";
      let id = wanted.after ?? 0;
      for (;;) {
        const chunk = reader && (await inTime(reader.read())).value;
        if (chunk === undefined) throw new Error("it ended the event stream");
        const messages = (unread + chunk).split("\n\n");
        unread = messages.pop() ?? "";
        for (const fields of messages.map(fieldsOf)) {
          if (signal?.aborted) return;
          if (fields.id) id = Number(fields.id);
          if (!fields.data) continue;
          const data = JSON.parse(fields.data);
          yield fields.event === "gap" ? { id, time: 0, kind: "gap", subject: "", evidence: {}, ...data } : data;
        }
      }
    } catch (error) {
      if (!signal?.aborted) throw this.#failure(error);
    } finally {
      signal?.removeEventListener("abort", hangUp);
      hangUp();
    }
  }

  /**
   * @template {keyof Routes} Route
   * @param {Route} route @param {Routes[Route]["takes"]} request
   * @param {(text: string) => any} decode
   * @returns {Promise<Routes[Route]["gives"]>}
   */
  async #call(route, request, decode) {
    try {
      const response = await this.#open(route, request, AbortSignal.timeout(this.#timeout));
      return decode(await response.text());
    } catch (error) {
      throw this.#failure(error);
    }
  }

  /**
   * @template {keyof Routes} Route
   * @param {Route} route @param {Routes[Route]["takes"]} request @param {AbortSignal} signal
   */
  async #open(route, request, signal) {
    const [method, path] = route.split(" ");
    const given = Object.entries(request).filter(([, value]) => value != null);
    const query = method === "GET" ? `?${new URLSearchParams(given)}` : "";
    const response = await fetch(this.#url + path + query, {
      method,
      headers: { Authorization: `Bearer ${this.#token}`, "Content-Type": "application/json" },
      body: method === "GET" ? null : JSON.stringify(request, keepEndless),
      redirect: "manual",
      signal,
    });
    const { ok, status, headers } = response;
    const type = headers.get("Content-Type") ?? "";
    if (type.startsWith("application/problem+json")) {
      const { detail } = await response.json();
      throw new TrustdError(lacksRoute(status, detail) ? olderDaemon(this.#url, method, path) : detail, status);
    }
    if (ok && /^(application\/json|text\/plain|text\/event-stream)/.test(type)) return response;
    await response.body?.cancel();
    throw new DaemonUnavailableError(`the answer (HTTP ${status}) is not a trustd daemon's`, status);
  }

  /** @param {any} error */
  #failure(error) {
    if (error instanceof TrustdError) return error;
    const why = error.name === "TimeoutError" ? "it did not answer in time" : error.cause?.message || error.message;
    return new DaemonUnavailableError(`cannot reach the daemon at ${this.#url}: ${why}`, 0, { cause: error });
  }
}

/**
 * A missing entry is a 404 too, and the releases tell the two apart only in words.
 * @param {number} status @param {unknown} detail
 */
function lacksRoute(status, detail) {
  return status === 405 || (status === 404 && String(detail).startsWith("no such route"));
}

/** @param {string} url @param {string} method @param {string} path */
function olderDaemon(url, method, path) {
  const { pathname } = new URL(url + path);
  const advice =
    `the running daemon is older than this client, and has no ${method} ${pathname}: ` +
    "restart it from the newer installation";
  // Only a proxy takes a prefix off. The daemon itself, however new, knows no route under one.
  return pathname === path ? advice : `either the path in \`url\` is wrong, or ${advice}`;
}

/**
 * JSON would turn an infinite `lasts` into null, the usual length. As text it gets the daemon's refusal.
 * @param {string} name @param {unknown} value
 */
function keepEndless(name, value) {
  return name === "lasts" && typeof value === "number" && !Number.isFinite(value) ? String(value) : value;
}

/** @param {string} message A server-sent event. @returns {Record<string, string | undefined>} */
function fieldsOf(message) {
  return Object.fromEntries(message.split("\n").map((line) => line.split(/: (.*)/s)));
}
