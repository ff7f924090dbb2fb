// Which stretch of time a timeline shows, and where its ticks are.

import { DAY, HOUR, MINUTE, SECOND, YEAR } from "./words.js";

export const SPANS = new Map(
  Object.entries({
    hour: HOUR,
    day: DAY,
    week: 7 * DAY,
    month: 31 * DAY,
    year: YEAR,
    decade: 10 * YEAR,
  }),
);

const PAST_SHARE = 0.25;
const MARGIN = 0.05;
const MOST_TICKS = 7;
// A fitted span is one of these, so that the picture does not stretch with every second.
const FITTED = [
  ...[1, 5, 20].map((count) => count * MINUTE),
  ...[1, 6].map((count) => count * HOUR),
  ...[1, 3, 7, 14, 31, 62, 92, 183].map((count) => count * DAY),
  ...[1, 2, 5, 10, 15, 25, 100].map((count) => count * YEAR),
];
// An edge this many times further away than the nearest would squeeze the nearest out of sight.
const REACH = 30;
const STEPS = [
  ...[10, 30].map((count) => count * SECOND),
  ...[1, 5, 10, 30].map((count) => count * MINUTE),
  ...[1, 2, 4, 12].map((count) => count * HOUR),
  ...[1, 2, 3, 7, 14].map((count) => count * DAY),
];
const MONTH_STEPS = [1, 2, 4, 6, 12, 24, 60, 240];

/** Return the scale that shows the nearest changes to come and `kept`, or else the last change. */
export function fittedScale(edges, now, kept = now) {
  const distances = edges.filter(Number.isFinite).map((edge) => edge - now);
  const ahead = distances.filter((distance) => distance > 0).sort((a, b) => a - b);
  if (!distances.length) return new Scale(SPANS.get("month"), now);
  const furthest = ahead.length
    ? Math.max(ahead.findLast((distance) => distance <= ahead[0] * REACH), kept - now)
    : -distances.reduce((a, b) => Math.max(a, b));
  const span = FITTED.find((span) => span * (1 - PAST_SHARE - MARGIN) >= furthest);
  return new Scale(span ?? FITTED.at(-1), now, ahead.length ? PAST_SHARE : 1 - PAST_SHARE);
}

export class Scale {
  constructor(span, now, pastShare = PAST_SHARE) {
    this.span = span;
    this.start = now - span * pastShare;
    this.end = this.start + span;
  }

  /** Where a time lies, from 0 to 100. One outside the timeline lies at its nearer end. */
  percent(time) {
    const share = Math.min(Math.max((time - this.start) / this.span, 0), 1);
    return Number((100 * share).toFixed(2));
  }

  /** Round times within the timeline, each with its label. */
  ticks() {
    const least = this.span / MOST_TICKS;
    const step = STEPS.find((step) => step >= least);
    const months = MONTH_STEPS.find((count) => count * 31 * DAY >= least);
    const times = [];
    if (step) {
      for (let time = Math.ceil(this.start / step) * step; time < this.end; time += step) {
        times.push(time);
      }
    } else {
      const first = Math.floor((new Date(this.start).getUTCFullYear() * 12) / months) * months;
      const timeOf = (month) => Date.UTC(Math.floor(month / 12), month % 12);
      for (let month = first; timeOf(month) < this.end; month += months) {
        if (timeOf(month) >= this.start) times.push(timeOf(month));
      }
    }
    return times.map((time) => ({ time, label: label(time, step, months) }));
  }
}

function label(time, step, months) {
  const [, day, month, year, clock] = new Date(time).toUTCString().split(" ");
  if (!step) return months >= 12 ? year : `${month} ${year}`;
  if (time % DAY === 0) return `${Number(day)} ${month}`;
  return step < MINUTE ? clock : clock.slice(0, 5);
}
