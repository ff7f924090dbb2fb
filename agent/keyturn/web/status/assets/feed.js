// Keeps a copy of the node's state up to date, at a small cost to the node.

import { Refused, readChains, readClock, readHistory, readKeys, readNode } from "./restconf.js";
import { SECOND, utc } from "./words.js";

const SHORTEST_REST = SECOND;
const LONGEST_REST = 15 * SECOND;
// A read rests this many times as long as it took, so a large or busy node is asked less often.
const REST_FACTOR = 8;
// A node that hangs refuses nothing, so only its silence tells.
const STALE = 3.5 * SECOND;
const SILENT = "The node does not answer.";

const sleep = (length) => new Promise((resolve) => setTimeout(resolve, length));

export class Feed {
  node;
  chains;
  uses;
  clockOffset = 0;
  #details = new Map([[readKeys, new Map()], [readHistory, new Map()]]);
  #faults = new Map();
  #readAt = new Map();
  #heardAt = performance.now();
  #lastAnswer;
  #pausedAt;
  #loggedOut = false;
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
    this.#poll("clock", async () => ({ clockOffset: await readClock() }), 0);
    this.#poll("node", async () => ({ node: await readNode() }), REST_FACTOR);
    this.#poll("chains", readChains, REST_FACTOR);
  }

  /** The node's time. It stands still while the page is paused or cut off. */
  get now() {
    const stoppedAt = this.#pausedAt ?? (this.#cause ? this.#lastAnswer : undefined);
    return stoppedAt ?? Date.now() + this.clockOffset;
  }

  /** How long ago the oldest part of what is shown was read. */
  get age() {
    return performance.now() - Math.min(...this.#readAt.values());
  }

  get #cause() {
    const [cause] = this.#faults.values();
    const isSilent = !this.paused && performance.now() - this.#heardAt > STALE;
    return cause ?? (isSilent ? SILENT : undefined);
  }

  get paused() {
    return this.#pausedAt !== undefined;
  }

  set paused(paused) {
    this.#pausedAt = paused ? this.now : undefined;
    this.#heardAt = performance.now();
  }

  /** Why what is shown may be out of date, or the empty string. */
  get fault() {
    const cause = this.#cause;
    if (!cause) return "";
    if (!this.#lastAnswer) return cause;
    const time = utc(this.#lastAnswer - (this.#lastAnswer % SECOND));
    return `${cause} This is its state at ${time}, which is stale.`;
  }

  keysOf(chain) {
    return this.#detail(readKeys, chain);
  }

  historyOf(chain) {
    return this.#detail(readHistory, chain);
  }

  /** Read only when wanted, and again only after an edit or a change of key. */
  #detail(read, { name, modified, uses }) {
    const all = this.#details.get(read);
    const version = `${modified} ${uses.map((use) => use.sendKey)}`;
    const known = all.get(name) ?? {};
    if (!(known.value && known.version === version) && !known.asked && !this.#loggedOut) {
      all.set(name, { ...known, asked: true });
      read(name)
        .then((value) => all.set(name, { value, version }))
        .catch(() => sleep(SHORTEST_REST).then(() => all.set(name, known)))
        .then(this.#onChange);
    }
    return known.value;
  }

  async #poll(what, read, restFactor) {
    let hasRead = false;
    while (!this.#loggedOut) {
      const started = performance.now();
      if (!hasRead || !(this.paused || document.hidden)) {
        try {
          const state = await read();
          this.#faults.delete(what);
          this.#heardAt = performance.now();
          if (!hasRead || !this.paused) {
            Object.assign(this, state);
            this.#readAt.set(what, this.#heardAt);
          }
          this.#lastAnswer = this.now;
          hasRead = true;
        } catch (error) {
          // Trying a stale password every second would look like an attack.
          this.#loggedOut ||= error.status === 401;
          this.#faults.set(what, cause(error));
        }
        this.#onChange();
      }
      const rest = (performance.now() - started) * restFactor;
      await sleep(Math.min(Math.max(rest, SHORTEST_REST), LONGEST_REST));
    }
  }
}

function cause(error) {
  if (!(error instanceof Refused)) return SILENT;
  if (error.status === 401) return "The node no longer takes this login; reload to log in again.";
  if (error.status === 403) return "The node does not let this user read its state.";
  return `The node answers with ${error.message}.`;
}
