// Everything that the page knows, it reads here: with GET, as the user who is logged in.

import { SECOND, parseTime } from "./words.js";

const OWN = "keyturn-key-chain:";
const CHAINS = "/ietf-key-chain:key-chains-state";
const PATIENCE = 30 * SECOND;

const own = (...names) => names.map((name) => OWN + name).join(";");
const USE_FIELDS =
  "consumer;name;signs;flooded;by-lifetime;send-key-id;accept-key-id;verdict;advice;flaps;" +
  "errors;last-error;sees-peer-keys;limits/min-key-id;peer(name;up;key-id;label)";
const CHAIN_FIELDS =
  "key-chain(name;description;accept-tolerance;last-modified-timestamp;" +
  `${own("send-key-id", "next-send-key-id", "next-change", "last-key-expiry", "problem")};` +
  `${own("in-use", "use")}(${USE_FIELDS}));${OWN}unbound-use(${USE_FIELDS})`;
const KEY_FIELDS =
  `key(key-id;lifetime;crypto-algorithm;${own("revoked", "replaces", "first-sent")})`;
const RIFT_FIELDS =
  "system-id;name;node-level;interface(name;state;neighbor/up-since;" +
  "security(nonces;counter(name;packets;last-change)))";
const NODE_FIELDS = `keyturn-rift:rift(${RIFT_FIELDS});ietf-system:system/hostname`;

export const UNSIGNED = "unsigned";

export class Refused extends Error {
  constructor(status) {
    super(`HTTP ${status}`);
    this.status = status;
  }
}

/** Return a resource's value, or an empty object if it is absent or hidden from this user. */
async function get(path, fields) {
  // Built from the origin, as fetch refuses an address that holds a user name and password.
  const url = new URL(`restconf/data${path}`, location.origin + location.pathname);
  if (fields) url.searchParams.set("fields", fields);
  const reply = await fetch(url, {
    headers: { Accept: "application/yang-data+json" },
    cache: "no-store",
    signal: AbortSignal.timeout(PATIENCE),
  });
  if (reply.status === 404) return {};
  if (!reply.ok) throw new Refused(reply.status);
  return Object.values(await reply.json())[0];
}

/** How far the node's clock is ahead of the browser's. This read is always quick. */
export async function readClock() {
  const asked = Date.now();
  const clock = await get("/ietf-system:system-state/clock");
  const halfway = (asked + Date.now()) / 2;
  return parseTime(clock["current-datetime"], halfway) - halfway;
}

/** The node, and what only RIFT tells of its links. */
export async function readNode() {
  const data = await get("", NODE_FIELDS);
  const rift = data["keyturn-rift:rift"] ?? {};
  return {
    name: rift.name ?? data["ietf-system:system"]?.hostname,
    systemId: rift["system-id"],
    level: rift["node-level"],
    links: new Map((rift.interface ?? []).map((each) => [each.name, link(each)])),
  };
}

/** Every chain, without its keys, and every use. */
export async function readChains() {
  const top = await get(CHAINS, CHAIN_FIELDS);
  const chains = (top["key-chain"] ?? []).map(keyChain);
  const unbound = usesOf(top[`${OWN}unbound-use`]);
  return { chains, uses: [...chains.flatMap((chain) => chain.uses), ...unbound] };
}

function keyChain(chain) {
  return {
    uses: usesOf(chain[`${OWN}use`], chain.name),
    inUse: chain[`${OWN}in-use`],
    name: chain.name,
    description: chain.description,
    modified: chain["last-modified-timestamp"],
    tolerance: (chain["accept-tolerance"]?.duration ?? 0) * SECOND,
    keepsLastKey: chain[`${OWN}last-key-expiry`] !== "drop",
    sendKey: chain[`${OWN}send-key-id`],
    nextKey: chain[`${OWN}next-send-key-id`],
    nextChange: parseTime(chain[`${OWN}next-change`], Infinity),
    problems: (chain[`${OWN}problem`] ?? []).map(({ kind, text, from, until }) => ({
      text,
      isGap: kind === "send-gap" || kind === "expiry",
      start: parseTime(from, -Infinity),
      end: parseTime(until, Infinity),
    })),
  };
}

export async function readHistory(chainName) {
  const [chain] = Object.values(
    await get(`/${OWN}key-history/key-chain=${encodeURIComponent(chainName)}`),
  );
  return (chain?.key ?? []).map((key) => ({
    id: key["key-id"],
    created: parseTime(key.created),
    createdBy: key["created-by"],
    firstSent: parseTime(key["first-sent"]),
    lastSent: parseTime(key["last-sent"]),
    removed: parseTime(key.removed),
    removedBy: key["removed-by"],
    reason: key.reason,
  }));
}

export async function readKeys(chainName) {
  const [chain] = Object.values(
    await get(`${CHAINS}/key-chain=${encodeURIComponent(chainName)}`, KEY_FIELDS),
  );
  return (chain?.key ?? []).map(({ lifetime = {}, ...key }) => ({
    id: key["key-id"],
    algorithm: key["crypto-algorithm"]?.replace(/.*:/, ""),
    revoked: key[`${OWN}revoked`] === true,
    replaces: key[`${OWN}replaces`],
    firstSent: parseTime(key[`${OWN}first-sent`]),
    send: span(lifetime["send-accept-lifetime"] ?? lifetime["send-lifetime"]),
    accept: span(lifetime["send-accept-lifetime"] ?? lifetime["accept-lifetime"]),
  }));
}

function span(lifetime = {}) {
  const start = parseTime(lifetime["start-date-time"], -Infinity);
  const end = lifetime.duration === undefined ? Infinity : start + lifetime.duration * SECOND;
  return { start, end: parseTime(lifetime["end-date-time"], end) };
}

function usesOf(entries = [], chain = undefined) {
  return entries.filter((use) => use.signs !== false).map((use) => {
    const isRift = use.consumer === "rift";
    // Where no key can have the id 0, it stands for unsigned packets.
    const key = (id) => (id === "0" && use.limits?.["min-key-id"] !== "0" ? UNSIGNED : id);
    return {
      name: !isRift ? `${use.consumer} ${use.name}` : use.flooded ? "TIEs" : use.name,
      riftLink: isRift && !use.flooded ? use.name : undefined,
      flooded: use.flooded === true,
      chain,
      verdict: use.verdict,
      advice: use.advice,
      byLifetime: use["by-lifetime"],
      sendKey: key(use["send-key-id"]),
      acceptKeys: (use["accept-key-id"] ?? []).map(key),
      seesPeerKeys: use["sees-peer-keys"] !== false,
      flaps: use.flaps && Number(use.flaps),
      errors: use.errors && Number(use.errors),
      lastError: parseTime(use["last-error"]),
      peers: (use.peer ?? []).map((peer) => ({ ...peer, key: key(peer["key-id"]) })),
    };
  });
}

function link({ state, neighbor, security }) {
  const counters = (security?.counter ?? []).map((counter) => ({
    name: counter.name,
    packets: Number(counter.packets),
    changed: parseTime(counter["last-change"]),
  }));
  const accepted = counters.filter(({ name }) => name.endsWith("outer-fingerprint-accepted"));
  return {
    state,
    upSince: parseTime(neighbor?.["up-since"]),
    nonceSent: security?.nonces?.["last-sent"],
    nonceReceived: security?.nonces?.["last-received-lie"],
    accepted: accepted.length ? accepted.reduce((sum, each) => sum + each.packets, 0) : undefined,
    errors: counters.filter((c) => c.packets && !/^total-|-fingerprint-accepted$/.test(c.name)),
  };
}
