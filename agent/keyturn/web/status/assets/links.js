// The table of links: state, keys, nonces and error counters.

import { h, isolated } from "./dom.js";
import { counted, duration, listed, number } from "./words.js";

const HEADS = ["Link", "State", "Neighbor", "Keys", "Nonces", "Packets"];
const UNKNOWN = "–";

export const isUp = (link) => link.state === "three-way";

export function linkTable(links, now) {
  return h(
    "table.links",
    null,
    h("thead", null, h("tr", null, HEADS.map((head) => h("th", { scope: "col" }, head)))),
    links.map((link) => linkRows(link, now)),
  );
}

export function originLine(origin) {
  const accepted = `accepts ${accepts(origin)}`;
  return h("p.origin", null, h("b", null, "Origin keys: "), sends(origin), `, ${accepted}`);
}

function linkRows(link, now) {
  const cells = [state(link, now), neighbor(link), keys(link), nonces(link), packets(link)];
  const notes = [
    link.downReason && h("p.bad", null, isolated(link.downReason)),
    link.errors.map(([name, count]) => h("span.tag.warn", null, `${name}: ${number(count)}`)),
  ];
  return h(
    "tbody",
    { "data-key": link.name },
    h(
      "tr",
      null,
      h("th", { scope: "row" }, isolated(link.name)),
      cells.map((cell, index) => h("td", { "data-head": HEADS[index + 1] }, cell || UNKNOWN)),
    ),
    (link.downReason || link.errors.length > 0) &&
      h("tr.notes", null, h("td", { colspan: HEADS.length }, notes)),
  );
}

const below = (...lines) => h("small", null, lines.filter(Boolean).join(", "));

function state(link, now) {
  const since = isUp(link) && link.neighbor?.upSince;
  const flaps = link.flaps !== undefined && counted(link.flaps, "flap");
  return (
    link.state && [
      h(isUp(link) ? "span.tag.good" : "span.tag.bad", null, link.state),
      below(since && `for ${duration(now - since)}`, flaps),
    ]
  );
}

function neighbor({ neighbor }) {
  if (!neighbor) return null;
  const id = `system id ${neighbor.systemId ?? UNKNOWN}`;
  return neighbor.name ? [isolated(neighbor.name), below(id)] : id;
}

const keyName = (id) => (id === 0 ? "unsigned" : id);
const accepts = ({ acceptKeys }) => listed(acceptKeys.map(keyName)) || "nothing";

function sends({ chain, sendKey }) {
  const what = sendKey === undefined ? "nothing" : sendKey ? `key ${sendKey}` : "unsigned";
  const link = h("a", { href: `#${new URLSearchParams({ find: chain })}` }, isolated(chain));
  const mood = sendKey === undefined ? "span.bad" : sendKey ? "span" : "span.warn";
  return [h(mood, null, `sends ${what}`), chain !== undefined && [" of ", link]];
}

function keys({ keys, neighbor }) {
  const hears = neighbor?.key !== undefined && `hears ${keyName(neighbor.key)}`;
  return keys && [sends(keys), below(hears, `accepts ${accepts(keys)}`)];
}

function nonces({ nonceSent, nonceReceived }) {
  return [`sent ${nonceSent ?? UNKNOWN}`, below(`received ${nonceReceived ?? UNKNOWN}`)];
}

function packets({ accepted, refused }) {
  if (accepted === undefined) return null;
  const errors = h(refused ? "small.warn" : "small", null, `${number(refused)} refused`);
  return [`${number(accepted)} accepted`, errors];
}
