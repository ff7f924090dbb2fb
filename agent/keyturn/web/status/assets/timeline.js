// A chain's keys as bars over time, with a line for now and gaps in red.

import { h } from "./dom.js";
import { Scale, fittedScale } from "./scale.js";
import { utc } from "./words.js";

// Per cent of the width that a tick's label needs to itself, on a wide and on a narrow screen.
const [WIDE_ROOM, NARROW_ROOM] = [6, 13];

const isNever = ({ start, end }) => start === end;

export const isActive = ({ start, end }, now) => start <= now && now < end;

export function tolerated(lifetime, tolerance) {
  if (isNever(lifetime)) return lifetime;
  return { start: lifetime.start - tolerance, end: lifetime.end + tolerance };
}

export function lifetimeInWords(lifetime) {
  if (isNever(lifetime)) return "never";
  const from = lifetime.start > -Infinity && `from ${utc(lifetime.start)}`;
  const until = lifetime.end < Infinity && `until ${utc(lifetime.end)}`;
  return [from, until].filter(Boolean).join(" ") || "always";
}

/** Draw rows of `{key, label}`. Without a span, the timeline fits the changes that are near. */
export function timeline(chain, rows, span, now) {
  const gaps = chain.problems.filter((problem) => problem.isGap);
  const lifetimes = rows.flatMap(({ key }) => (key.revoked ? [] : [key.send, key.accept]));
  const edges = lifetimes.flatMap((each) => (isNever(each) ? [] : [each.start, each.end]));
  const gap = gaps.find(({ start, end }) => start > now && end < Infinity)?.end;
  const scale = span ? new Scale(span, now) : fittedScale([...edges, chain.nextChange], now, gap);
  return h(
    "div.timeline",
    null,
    h(
      "div.backdrop",
      { "aria-hidden": "true" },
      scale.ticks().map((each) => tick(each, scale, now)),
      gaps.map((each) => bar("gap", each, scale, each.text)),
      h("div.now", at(now, scale), h("span", null, "now")),
    ),
    h("ul", null, rows.map((row) => keyRow(row, chain.tolerance, scale))),
  );
}

const at = (time, scale) => ({ style: `left: ${scale.percent(time)}%` });

function tick({ time, label }, scale, now) {
  const place = scale.percent(time);
  const room = Math.min(Math.abs(place - scale.percent(now)), 2 * place, 2 * (100 - place));
  const text = h(room > NARROW_ROOM ? "span" : "span.crowded", null, label);
  return h("div.tick", at(time, scale), room > WIDE_ROOM && text);
}

function keyRow({ key, label }, tolerance, scale) {
  const send = `Send ${lifetimeInWords(key.send)}`;
  const accept = `Accept ${lifetimeInWords(key.accept)}`;
  const widened = tolerated(key.accept, tolerance);
  const bars = [
    bar("send", key.send, scale, send),
    tolerance ? bar("tolerance", widened, scale, `Tolerate ${lifetimeInWords(widened)}`) : null,
    bar("accept", key.accept, scale, accept),
  ];
  return h(
    key.revoked ? "li.key.revoked" : "li.key",
    { "data-key": key.id },
    h("div.label", null, label),
    h(
      "div.track",
      { role: "img", "aria-label": `${send}. ${accept}.` },
      bars.some(Boolean) ? bars : outOfSight(key, scale),
    ),
  );
}

function bar(kind, lifetime, scale, title) {
  if (isNever(lifetime) || lifetime.end <= scale.start || lifetime.start >= scale.end) return null;
  const [left, right] = [scale.percent(lifetime.start), scale.percent(lifetime.end)];
  const open = `${left === 0 ? ".open-start" : ""}${right === 100 ? ".open-end" : ""}`;
  return h(`div.bar.${kind}${open}`, { style: `left: ${left}%; right: ${100 - right}%`, title });
}

function outOfSight(key, scale) {
  const lifetimes = [key.send, key.accept].filter((lifetime) => !isNever(lifetime));
  if (!lifetimes.length) return h("span.note", null, "never valid");
  const starts = lifetimes.map(({ start }) => start).filter((start) => start >= scale.end);
  if (starts.length) return h("span.note.later", null, `starts ${utc(Math.min(...starts))} →`);
  return h("span.note", null, `← ended ${utc(Math.max(...lifetimes.map(({ end }) => end)))}`);
}
