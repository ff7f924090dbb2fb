// The life of a chain's keys, deleted ones too.

import { h, isolated } from "./dom.js";
import { SECOND, counted, duration, utc } from "./words.js";

const HEADS = ["Key", "Created", "Sent", "Removed"];
const MOST_ROWS = 100;

const at = (time) => utc(time - (time % SECOND));
const by = (user) => user !== undefined && [" by ", isolated(user)];

export function historyTable(lives, now) {
  if (!lives.length) return h("p.empty", null, "It has no history, or none that you may see.");
  const more = lives.length - MOST_ROWS;
  return [
    h(
      "table.times.history",
      null,
      h("thead", null, h("tr", null, HEADS.map((head) => h("th", { scope: "col" }, head)))),
      h("tbody", null, lives.slice(-MOST_ROWS).reverse().map((life) => row(life, now))),
    ),
    more > 0 && h("p.empty", null, `keyturn report has ${counted(more, "earlier key")}.`),
  ];
}

function row(life, now) {
  const length = life.firstSent && duration((life.lastSent ?? now) - life.firstSent);
  const cells = [
    life.created ? [at(life.created), by(life.createdBy)] : "before the history began",
    length ? `for ${length}, ${life.lastSent ? "from" : "since"} ${at(life.firstSent)}` : "never",
    life.removed ? [at(life.removed), by(life.removedBy), `: ${life.reason}`] : "–",
  ];
  return h("tr", null, h("th", { scope: "row" }, life.id), cells.map((c) => h("td", null, c)));
}
