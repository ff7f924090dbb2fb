// The table of all that signs. RIFT, FRR and BIRD read alike, and the verdicts are the node's.

import { h, isolated } from "./dom.js";
import { UNSIGNED } from "./restconf.js";
import { SECOND, counted, duration, listed, number } from "./words.js";

const HEADS = ["Use", "State", "Peers", "Keys", "Nonces", "Packets"];
const UNKNOWN = "–";
const MOST_PEERS = 4;
// As long as the node's verdict counts a refused packet as a present problem.
export const RECENT = 30 * SECOND;
// The worst first.
const VERDICTS = new Map([
  ["out-of-sync", ["out of sync", "bad"]],
  ["no-key", ["no key", "bad"]],
  ["down", ["down", "bad"]],
  ["refusing", ["refusing packets", "bad"]],
  ["unsigned", ["unsigned", "warn"]],
  [undefined, ["not visible", "warn"]],
  ["ok", ["ok", "good"]],
]);

export const hasProblem = (use) => use.verdict !== "ok";
export const rankOf = (use) => [...VERDICTS.keys()].indexOf(use.verdict);
export const moodOf = (use) => VERDICTS.get(use.verdict)[1];

/** `links` has, by name, what only RIFT tells. */
export function useTable(uses, links, now) {
  return h(
    "table.links",
    null,
    h("thead", null, h("tr", null, HEADS.map((head) => h("th", { scope: "col" }, head)))),
    uses.map((use) => useRows(use, links.get(use.riftLink), now)),
  );
}

function useRows(use, link, now) {
  const cells = [state(use, link, now), peers(use), keys(use), nonces(link), packets(use, link)];
  const notes = [
    use.advice && h(`p.${moodOf(use)}`, null, isolated(use.advice)),
    use.riftLink !== undefined && !link && h("p", null, "RIFT's state is not visible to you."),
    ...(link?.errors ?? []).map((error) => counter(error, now)),
  ].filter(Boolean);
  return h(
    "tbody",
    { "data-key": use.name },
    h(
      "tr",
      null,
      h("th", { scope: "row" }, isolated(use.name)),
      cells.map((cell, index) =>
        h(cell ? "td" : "td.blank", { "data-head": HEADS[index + 1] }, cell || UNKNOWN),
      ),
    ),
    notes.length > 0 && h("tr.notes", null, h("td", { colspan: HEADS.length }, notes)),
  );
}

function counter({ name, packets, changed }, now) {
  const text = `${name}: ${number(packets)}`;
  if (now - changed < RECENT) return h("span.tag.bad", null, `${text}, rising`);
  return h("span.tag", null, text, changed && `, none for ${duration(now - changed)}`);
}

const below = (...lines) => h("small", null, lines.filter(Boolean).join(", "));

function state(use, link, now) {
  const [text, mood] = VERDICTS.get(use.verdict);
  const lasting = link?.state === "three-way" && link.upSince;
  return [
    h(`span.tag.${mood}`, null, text),
    below(
      link?.state && `${link.state}${lasting ? ` for ${duration(now - lasting)}` : ""}`,
      use.flaps !== undefined && counted(use.flaps, "flap"),
    ),
  ];
}

function peers(use) {
  if (!use.peers.length) return null;
  if (use.flooded) return counted(use.peers.length, "neighbor");
  const more = use.peers.length - MOST_PEERS;
  const key = (peer) => {
    if (peer.key === undefined) return use.seesPeerKeys ? "key not seen" : "key cannot be seen";
    return peer.key === UNSIGNED ? "sends unsigned" : `signs with ${peer.key}`;
  };
  const line = (peer) => [
    isolated(peer.label ?? peer.name),
    below(peer.label && peer.name, !peer.up && "down", key(peer)),
  ];
  const downFirst = use.peers.toSorted((a, b) => a.up - b.up);
  return [downFirst.slice(0, MOST_PEERS).map(line), more > 0 && `and ${number(more)} more`];
}

function keys({ chain, sendKey, acceptKeys }) {
  const link = h("a", { href: `#${new URLSearchParams({ find: chain })}` }, isolated(chain));
  let sent = h("span", null, `sends key ${sendKey}`);
  if (sendKey === UNSIGNED) sent = h("span.warn", null, "sends unsigned");
  else if (sendKey === undefined && chain === undefined) return "no key chain";
  else if (sendKey === undefined) sent = h("span.bad", null, "sends nothing");
  const accepted = below(`accepts ${listed(acceptKeys) || "nothing"}`);
  return [sent, chain !== undefined && [" of ", link], accepted];
}

function nonces(link) {
  const received = link && below(`received ${link.nonceReceived ?? UNKNOWN}`);
  return link && [`sent ${link.nonceSent ?? UNKNOWN}`, received];
}

function packets(use, link) {
  if (use.errors === undefined) return null;
  const isRising = use.verdict === "refusing";
  const refused = `${number(use.errors)} refused${isRising ? ", rising" : ""}`;
  return [
    link?.accepted !== undefined && `${number(link.accepted)} accepted`,
    h(isRising ? "small.bad" : "small", null, refused),
  ];
}
