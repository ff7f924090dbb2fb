// The node's name, and the four figures at the top of the page.

import { h, isolated } from "./dom.js";
import { comingGap, followsLifetimes, troubles } from "./chains.js";
import { RECENT, hasProblem, moodOf } from "./uses.js";
import { duration, number } from "./words.js";

export function heading({ name, systemId, level }) {
  const facts = [systemId && `system id ${systemId}`, level !== undefined && `level ${level}`];
  return [
    h("h1", null, "keyturn", name && [" ", h("span", null, isolated(name))]),
    h("p", null, facts.filter(Boolean).join(" · ")),
  ];
}

export function summary(uses, chains, now) {
  const failing = uses.filter(hasProblem);
  const isBad = failing.some((use) => moodOf(use) === "bad");
  const refused = number(uses.reduce((sum, use) => sum + (use.errors ?? 0), 0));
  const isRising = uses.some((use) => now - use.lastError < RECENT);
  const troubled = chains.filter((chain) => troubles(chain).length).length;
  const isHidden = chains.some((chain) => chain.inUse !== false && !chain.uses.length);
  return [
    figure(
      "Uses with problems",
      isHidden && !failing.length ? "not visible" : share(failing.length, uses),
      isBad ? "bad" : (isHidden || failing.length) && "warn",
    ),
    figure("Authentication errors", isRising ? `${refused}, rising` : refused, isRising && "bad"),
    figure("Chains with problems", share(troubled, chains), troubled && "warn"),
    nextChange(chains, now),
  ];
}

function nextChange(chains, now) {
  const [next] = chains
    .filter((chain) => chain.uses.length && followsLifetimes(chain) && chain.nextChange < Infinity)
    .sort((a, b) => a.nextChange - b.nextChange);
  if (!next) return figure("Next key change", "none due");
  const when = `in ${duration(next.nextChange - now)}`;
  if (next.nextKey) return figure("Next key change", when);
  const gap = comingGap(next);
  const title = gap ? `Gap of ${duration(gap.end - gap.start)}` : "Valid keys run out";
  return figure(title, when, "warn");
}

const share = (count, all) => `${number(count)} of ${number(all.length)}`;

function figure(title, value, mood) {
  return h("div", null, h("dt", null, title), h(mood ? `dd.${mood}` : "dd", null, value));
}
