// Joins the controls, the feed and the drawing.

import { FIRST_KEYS, MORE_KEYS, chainCard, troubles } from "./chains.js";
import { h, show } from "./dom.js";
import { Feed } from "./feed.js";
import { Pager } from "./pager.js";
import { SPANS } from "./scale.js";
import { heading, summary } from "./summary.js";
import { hasProblem, rankOf, useTable } from "./uses.js";
import { SECOND, duration, utc } from "./words.js";

const byId = (id) => document.getElementById(id);
const { compare } = new Intl.Collator("en", { numeric: true });
const fold = (text) => text.normalize("NFC").toLowerCase();

const pagers = { links: new Pager(10), chains: new Pager(20) };
const keysShown = new Map();
const timesShown = new Set();
const historyShown = new Set();
const feed = new Feed(draw);
let isDrawDue = false;

function draw() {
  if (isDrawDue) return;
  isDrawDue = true;
  requestAnimationFrame(() => {
    isDrawDue = false;
    show(byId("fault"), feed.fault);
    document.body.classList.toggle("stale", Boolean(feed.fault));
    document.body.classList.toggle("paused", feed.paused);
    show(byId("pause"), feed.paused ? "Resume" : "Pause");
    if (feed.node && feed.chains) drawState(feed);
  });
}

function drawState({ node, chains, uses, now, age, paused }) {
  document.title = node.name ? `${node.name} · keyturn` : "keyturn";
  show(byId("node"), heading(node));
  show(byId("clock"), utc(now - (now % SECOND)));
  show(byId("age"), paused ? "paused" : `read ${duration(age)} ago`);
  show(byId("summary"), summary(uses, chains, now));

  const rows = drawPage("links", uses, {
    texts: (use) => [use.chain, ...use.peers.flatMap((peer) => [peer.name, peer.label])],
    hasProblem,
    rank: rankOf,
  });
  show(byId("links"), rows.length ? useTable(rows, node.links, now) : nothing("uses", uses));

  const page = drawPage("chains", chains, {
    texts: (chain) => [chain.description, ...chain.uses.map((use) => use.name)],
    hasProblem: (chain) => troubles(chain).length > 0,
    rank: (chain) => (chain.uses.length ? 0 : troubles(chain).length ? 1 : 2),
  });
  const cards = page.map((chain) =>
    chainCard(chain, {
      keys: feed.keysOf(chain),
      showsHistory: historyShown.has(chain.name),
      history: historyShown.has(chain.name) && feed.historyOf(chain),
      mostKeys: keysShown.get(chain.name) ?? FIRST_KEYS,
      showsTimes: timesShown.has(chain.name),
      span: SPANS.get(byId("span").value),
      now,
    }),
  );
  show(byId("chains"), cards.length ? cards : nothing("key chains", chains));
}

/** Draw a list's pager, and return its page of the items that the controls let through. */
function drawPage(list, items, { texts, hasProblem, rank }) {
  const wanted = fold(byId("find").value.trim());
  const onlyProblems = byId("problems").checked;
  const matches = (item) => [item.name, ...texts(item)].some((t) => fold(t ?? "").includes(wanted));
  const place = (item) => (wanted && fold(item.name) === wanted ? -1 : rank(item));
  const found = items
    .filter((item) => (!wanted || matches(item)) && (!onlyProblems || hasProblem(item)))
    .sort((a, b) => place(a) - place(b) || compare(a.name, b.name));
  const [page, controls] = pagers[list].cut(found);
  show(byId(`${list}-pager`), controls);
  return page;
}

function nothing(what, all) {
  const text = all.length ? `No ${what} match.` : `There are no ${what}, or none that you may see.`;
  return h("p.empty", null, text);
}

function startOver() {
  for (const pager of Object.values(pagers)) pager.page = 0;
  draw();
}

// The controls live in the address, so that a view can be bookmarked and sent on.
function readAddress() {
  const settings = new URLSearchParams(location.hash.slice(1));
  byId("find").value = settings.get("find") ?? "";
  byId("problems").checked = settings.has("problems");
  byId("span").value = SPANS.has(settings.get("span")) ? settings.get("span") : "";
  startOver();
}

function writeAddress() {
  const settings = new URLSearchParams();
  if (byId("find").value) settings.set("find", byId("find").value);
  if (byId("problems").checked) settings.set("problems", "only");
  if (byId("span").value) settings.set("span", byId("span").value);
  // With the rest of the address, as it may hold a login that history refuses to drop.
  history.replaceState(null, "", new URL(`#${settings}`, document.URL));
  startOver();
}

addEventListener("hashchange", readAddress);
addEventListener("input", writeAddress);
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === byId("find") || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  byId("find").focus();
});

byId("pause").addEventListener("click", () => {
  feed.paused = !feed.paused;
  draw();
});

for (const [list, pager] of Object.entries(pagers)) {
  byId(`${list}-pager`).addEventListener("click", ({ target }) => {
    pager.page += Number(target.dataset.step ?? 0);
    draw();
  });
}

byId("chains").addEventListener("click", ({ target }) => {
  const name = target.closest(".chain")?.dataset.key;
  const { action } = target.dataset;
  if (action === "times" && !timesShown.delete(name)) timesShown.add(name);
  if (action === "history" && !historyShown.delete(name)) historyShown.add(name);
  if (action === "more-keys") keysShown.set(name, (keysShown.get(name) ?? FIRST_KEYS) + MORE_KEYS);
  if (action === "fewer-keys") keysShown.delete(name);
  draw();
});

readAddress();
setInterval(draw, SECOND);
