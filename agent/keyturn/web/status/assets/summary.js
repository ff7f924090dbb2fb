// The node's name, and the four figures at the top of the page.

import { h, isolated } from "./dom.js";
import { followsLifetimes } from "./chains.js";
import { isUp } from "./links.js";
import { duration, number } from "./words.js";

export function heading({ name, systemId, level }) {
  const facts = [systemId && `system id ${systemId}`, level !== undefined && `level ${level}`];
  return [
    h("h1", null, "keyturn", name && [" ", h("span", null, isolated(name))]),
    h("p", null, facts.filter(Boolean).join(" · ")),
  ];
}

export function summary(links, chains, usersOf, now) {
  const up = links.filter(isUp).length;
  const refused = links.reduce((sum, link) => sum + (link.refused ?? 0), 0);
  const troubled = chains.filter((chain) => chain.problems.length).length;
  const [next] = chains
    .filter((chain) => usersOf(chain).length && followsLifetimes(chain, usersOf(chain)))
    .filter((chain) => chain.nextChange < Infinity)
    .sort((a, b) => a.nextChange - b.nextChange);
  return [
    figure("Links up", share(up, links), up < links.length && "bad"),
    figure("Authentication errors", number(refused), refused && "warn"),
    figure("Chains with problems", share(troubled, chains), troubled && "warn"),
    next
      ? figure(
          next.nextKey ? "Next key change" : "Valid keys run out",
          `in ${duration(next.nextChange - now)}`,
          !next.nextKey && "warn",
        )
      : figure("Next key change", "none due"),
  ];
}

const share = (count, all) => `${number(count)} of ${number(all.length)}`;

function figure(title, value, mood) {
  return h("div", null, h("dt", null, title), h(mood ? `dd.${mood}` : "dd", null, value));
}
