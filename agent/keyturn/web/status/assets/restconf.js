// Everything that the page knows, it reads here: with GET, as the user who is logged in.

import { SECOND, parseTime } from "./words.js";

const OWN = "keyturn-key-chain:";
const CHAINS = "/ietf-key-chain:key-chains-state";
const PATIENCE = 30 * SECOND;

const own = (...names) => names.map((name) => OWN + name).join(";");
const CHAIN_FIELDS =
  "key-chain(name;description;accept-tolerance;last-modified-timestamp;" +
  `${own("send-key-id", "next-send-key-id", "next-change", "last-key-expiry", "problem")})`;
const KEY_FIELDS = `key(key-id;lifetime;crypto-algorithm;${own("revoked", "replaces")})`;
const SECURITY = "key-chain;send-key-id;accept-key-id;send-key-source";
const RIFT_FIELDS =
  `system-id;name;node-level;security(${SECURITY});interface(name;state;down-reason;flaps;` +
  `neighbor;security(${SECURITY};nonces;counter(name;packets)))`;
const NODE_FIELDS =
  `keyturn-rift:rift(${RIFT_FIELDS});ietf-system:system/hostname;ietf-system:system-state/clock`;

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

/** The node and its links, and how far its clock is ahead of the browser's. */
export async function readNode() {
  const asked = Date.now();
  const data = await get("", NODE_FIELDS);
  const halfway = (asked + Date.now()) / 2;
  const clock = data["ietf-system:system-state"]?.clock?.["current-datetime"];
  const rift = data["keyturn-rift:rift"] ?? {};
  return {
    clockOffset: parseTime(clock, halfway) - halfway,
    name: rift.name ?? data["ietf-system:system"]?.hostname,
    systemId: rift["system-id"],
    level: rift["node-level"],
    origin: rift.security && keysInForce(rift.security),
    links: (rift.interface ?? []).map(link),
  };
}

/** Every chain, without its keys. */
export async function readChains() {
  const chains = (await get(CHAINS, CHAIN_FIELDS))["key-chain"] ?? [];
  return chains.map((chain) => ({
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
    send: span(lifetime["send-accept-lifetime"] ?? lifetime["send-lifetime"]),
    accept: span(lifetime["send-accept-lifetime"] ?? lifetime["accept-lifetime"]),
  }));
}

function span(lifetime = {}) {
  const start = parseTime(lifetime["start-date-time"], -Infinity);
  const end = lifetime.duration === undefined ? Infinity : start + lifetime.duration * SECOND;
  return { start, end: parseTime(lifetime["end-date-time"], end) };
}

function keysInForce(security) {
  return {
    chain: security["key-chain"],
    sendKey: security["send-key-id"],
    acceptKeys: security["accept-key-id"] ?? [],
    byLifetime: security["send-key-source"] === "lifetime",
  };
}

function link({ name, state, flaps, neighbor, security, "down-reason": downReason }) {
  const counters = (security?.counter ?? []).map(({ name, packets }) => [name, Number(packets)]);
  const isError = ([name, packets]) => packets && !/^total-|-fingerprint-accepted$/.test(name);
  const isAccepted = ([name]) => name.endsWith("outer-fingerprint-accepted");
  const sum = (rows) => (counters.length ? rows.reduce((n, row) => n + row[1], 0) : undefined);
  return {
    name,
    state,
    downReason,
    flaps,
    neighbor: neighbor && {
      name: neighbor.name,
      systemId: neighbor["system-id"],
      key: neighbor["outer-key-id"],
      upSince: parseTime(neighbor["up-since"]),
    },
    keys: security && keysInForce(security),
    nonceSent: security?.nonces?.["last-sent"],
    nonceReceived: security?.nonces?.["last-received-lie"],
    accepted: sum(counters.filter(isAccepted)),
    refused: sum(counters.filter(isError)),
    errors: counters.filter(isError),
  };
}
