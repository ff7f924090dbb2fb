// Keeps a copy of the node's state up to date, at a small cost to the node.

import { Refused, readChains, readKeys, readNode } from "./restconf.js";
import { SECOND, utc } from "./words.js";

const SHORTEST_REST = SECOND;
const LONGEST_REST = 15 * SECOND;
// A read rests this many times as long as it took, so a large or busy node is asked less often.
const REST_FACTOR = 8;

const sleep = (length) => new Promise((resolve) => setTimeout(resolve, length));

export class Feed {
  node;
  chains;
  #keys = new Map();
  #faults = new Map();
  #lastAnswer;
  #pausedAt;
  #loggedOut = false;
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
    this.#poll("node", async () => ({ node: await readNode() }));
    this.#poll("chains", async () => ({ chains: await readChains() }));
  }

  /** The node's time. It stands still while the page is paused or cut off. */
  get now() {
    const stoppedAt = this.#pausedAt ?? (this.#faults.size ? this.#lastAnswer : undefined);
    return stoppedAt ?? Date.now() + (this.node?.clockOffset ?? 0);
  }

  get paused() {
    return this.#pausedAt !== undefined;
  }

  set paused(paused) {
    this.#pausedAt = paused ? this.now : undefined;
  }

  /** Why what is shown may be out of date, or the empty string. */
  get fault() {
    const [cause] = this.#faults.values();
    if (!cause) return "";
    if (!this.#lastAnswer) return cause;
    return `${cause} This is its state at ${utc(this.#lastAnswer - (this.#lastAnswer % SECOND))}.`;
  }

  /** A chain's keys as last read. They are read only when wanted, and again only after an edit. */
  keysOf({ name, modified }) {
    const known = this.#keys.get(name) ?? {};
    const isCurrent = known.keys && known.modified === modified;
    if (!isCurrent && !known.asked && !this.#loggedOut) {
      this.#keys.set(name, { ...known, asked: true });
      readKeys(name)
        .then((keys) => this.#keys.set(name, { keys, modified }))
        .catch(() => sleep(SHORTEST_REST).then(() => this.#keys.set(name, known)))
        .then(this.#onChange);
    }
    return known.keys;
  }

  async #poll(what, read) {
    let hasRead = false;
    while (!this.#loggedOut) {
      const started = performance.now();
      if (!hasRead || !(this.paused || document.hidden)) {
        try {
          const state = await read();
          this.#faults.delete(what);
          if (!hasRead || !this.paused) Object.assign(this, state);
          this.#lastAnswer = this.now;
          hasRead = true;
        } catch (error) {
          // Trying a stale password every second would look like an attack.
          this.#loggedOut ||= error.status === 401;
          this.#faults.set(what, cause(error));
        }
        this.#onChange();
      }
      const rest = (performance.now() - started) * REST_FACTOR;
      await sleep(Math.min(Math.max(rest, SHORTEST_REST), LONGEST_REST));
    }
  }
}

function cause(error) {
  if (!(error instanceof Refused)) return "The node does not answer.";
  if (error.status === 401) return "The node no longer takes this login; reload to log in again.";
  if (error.status === 403) return "The node does not let this user read its state.";
  return `The node answers with ${error.message}.`;
}
