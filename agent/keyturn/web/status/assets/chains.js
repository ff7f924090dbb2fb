// One card for each key chain: what it sends, what comes next, its timeline and its problems.

import { h, isolated } from "./dom.js";
import { historyTable } from "./history.js";
import { UNSIGNED } from "./restconf.js";
import { isActive, lifetimeInWords, timeline, tolerated } from "./timeline.js";
import { SECOND, counted, duration, listed, number, utc } from "./words.js";

export const FIRST_KEYS = 8;
export const MORE_KEYS = 100;
const MOST_PROBLEMS = 5;

export const hasNoValidKey = (chain, now) =>
  chain.problems.some((problem) => problem.isGap && isActive(problem, now));

/** Whether lifetimes decide anything for a chain's uses, or would for its first. */
export const followsLifetimes = ({ uses }) => !uses.length || uses.some((use) => use.byLifetime);

/** A gap in lifetimes is no trouble while all keys are named by id. */
export const troubles = (chain) =>
  chain.problems.filter((problem) => !problem.isGap || followsLifetimes(chain));

/** The gap that the next change opens, if a key follows it. */
export const comingGap = (chain) =>
  chain.problems.find((gap) => gap.isGap && gap.start === chain.nextChange && gap.end < Infinity);

function usage({ uses, inUse }) {
  const names = isolated(listed(uses.map((use) => use.name)));
  if (uses.length) return h("span.tag.in-use", null, "in use: ", names);
  if (inUse === false) return h("span.tag", null, "not in use");
  return h("span.tag.warn", null, inUse ? "in use, by what is not visible" : "use not visible");
}

/** `keys` is undefined until they have been read, and `history` unless it is to be shown. */
export function chainCard(chain, { keys, mostKeys, showsTimes, showsHistory, history, span, now }) {
  const users = chain.uses;
  const shown = keys && nearestKeys(chain, keys, users, now, mostKeys);
  const rows = shown?.map((key) => ({ key, label: keyLabel(chain, key, users, now) }));
  const more = chain.problems.length - MOST_PROBLEMS;
  return h(
    "article.chain",
    { "data-key": chain.name },
    h(
      "div.chain-head",
      null,
      h("h3", null, isolated(chain.name)),
      usage(chain),
    ),
    h("p.description", null, chain.description && isolated(chain.description)),
    h("p.outlook", null, outlook(chain, users, now)),
    rows ? timeline(chain, rows, span, now) : h("p.empty", null, "Loading…"),
    h(
      "ul.problems",
      null,
      chain.problems.slice(0, MOST_PROBLEMS).map((problem) => {
        if (!problem.isGap) return h("li.warn", null, problem.text);
        return h(followsLifetimes(chain) ? "li.bad" : "li", null, problem.text);
      }),
      more > 0 && h("li.warn", null, `And ${counted(more, "more problem")}.`),
    ),
    h("div.chain-foot", null, keys && footer(keys.length, shown.length, showsTimes, showsHistory)),
    showsTimes && shown && times(chain, shown),
    showsHistory && history && historyTable(history, now),
  );
}

function outlook(chain, users, now) {
  const named = users.filter((user) => !user.byLifetime && user.sendKey && user.sendKey !== UNSIGNED);
  const ids = [...new Set(named.map((user) => user.sendKey))];
  const byId = ids.length
    ? `Named by id, whatever lifetimes say: sends key${ids.length > 1 ? "s" : ""} ${listed(ids)}. `
    : "";
  if (!followsLifetimes(chain)) {
    return h("strong", null, byId || "Nothing is signed with it.");
  }
  return [present(chain, users, now), " ", nextChange(chain, now), " ", byId];
}

function present(chain, users, now) {
  const { sendKey } = chain;
  if (!hasNoValidKey(chain, now)) {
    return sendKey && h("strong", null, `${users.length ? "Sends" : "Would send"} key ${sendKey}.`);
  }
  const outcome = sendKey ? `key ${sendKey} is kept in use` : "nothing is sent";
  return h("strong.bad", null, `No key is valid for sending, so ${outcome}.`);
}

function nextChange(chain, now) {
  if (chain.nextChange === Infinity) return "No change is scheduled.";
  const when = `in ${duration(chain.nextChange - now)}, at ${utc(chain.nextChange)}`;
  if (chain.nextKey) return `Key ${chain.nextKey} takes over ${when}.`;
  const outcome = chain.keepsLastKey ? "the key is kept in use" : "nothing is sent";
  const gap = comingGap(chain);
  if (gap) return `A gap of ${duration(gap.end - gap.start)} begins ${when}; meanwhile ${outcome}.`;
  return `Valid keys run out ${when}; then ${outcome}.`;
}

function isSent(chain, key, users) {
  if (users.length) return users.some((user) => user.sendKey === key.id);
  return chain.sendKey === key.id;
}

function isAccepted(chain, key, users, now) {
  if (users.length) return users.some((user) => user.acceptKeys.includes(key.id));
  return !key.revoked && isActive(tolerated(key.accept, chain.tolerance), now);
}

/** The keys that matter most now, in the order in which they are sent. */
function nearestKeys(chain, keys, users, now, most) {
  const distance = (key) => {
    if (isSent(chain, key, users)) return -2;
    if (key.id === chain.nextKey) return -1;
    const { start, end } = key.send.start === key.send.end ? key.accept : key.send;
    return key.revoked ? Infinity : Math.max(start - now, now - end, 0);
  };
  const order = (a, b) => (a < b ? -1 : a > b ? 1 : 0);
  return keys
    .map((key) => [distance(key), key])
    .sort(([a], [b]) => order(a, b))
    .slice(0, most)
    .map(([, key]) => key)
    .sort((a, b) => order(a.send.start, b.send.start) || order(BigInt(a.id), BigInt(b.id)));
}

// A rollover writes this where a lifetime with an end would have no start.
const LONG_AGO = Date.UTC(1993, 0, 2);
const datedStart = ({ start, end }) => (start > LONG_AGO && start < end ? start : Infinity);

function keyLabel(chain, key, users, now) {
  const sent = users.length ? "sent" : "chosen";
  let tag = null;
  if (key.revoked) tag = h("span.tag.bad", null, "revoked");
  else if (isSent(chain, key, users)) tag = h("span.tag.sent", null, sent);
  else if (isAccepted(chain, key, users, now)) tag = h("span.tag.accepted", null, "accepted");
  const began = Math.min(key.firstSent ?? Infinity, datedStart(key.send));
  const age = isSent(chain, key, users) && began <= now && `${duration(now - began)} old`;
  const details = [key.algorithm, age, key.replaces && `replaces ${key.replaces}`].filter(Boolean);
  return [h("b", null, `Key ${key.id}`), " ", tag, " ", h("small", null, details.join(", "))];
}

function footer(all, shown, showsTimes, showsHistory) {
  const button = (action, text, more) =>
    h("button.quiet", { "data-action": action, ...more }, text);
  return [
    all ? button("times", "Exact times", { "aria-expanded": `${showsTimes}` }) : "No keys.",
    button("history", "History", { "aria-expanded": `${showsHistory}` }),
    all > FIRST_KEYS && [
      h("span", null, `${number(shown)} of ${counted(all, "key")}`),
      shown < all ? button("more-keys", "Show more keys") : button("fewer-keys", "Show fewer keys"),
    ],
  ];
}

function times(chain, keys) {
  const tolerance = `${counted(chain.tolerance / SECOND, "second")} of tolerance`;
  const heads = ["Key", "Send", chain.tolerance ? `Accept, with ${tolerance}` : "Accept"];
  const row = (key) =>
    h(
      "tr",
      null,
      h("th", { scope: "row" }, key.id),
      h("td", null, lifetimeInWords(key.send)),
      h("td", null, lifetimeInWords(tolerated(key.accept, chain.tolerance))),
    );
  return h(
    "table.times",
    null,
    h("thead", null, h("tr", null, heads.map((head) => h("th", { scope: "col" }, head)))),
    h("tbody", null, keys.map(row)),
  );
}
