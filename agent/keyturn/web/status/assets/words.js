// Times, amounts and lists in words. A time is milliseconds since 1970, and is shown in UTC.

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const YEAR = 365.25 * DAY;

const UNITS = [
  [YEAR, "year"],
  [DAY, "day"],
  [HOUR, "hour"],
  [MINUTE, "minute"],
  [SECOND, "second"],
];
const MOST_LISTED = 6;

/** Read a date-and-time. As on the node, a leap second is the start of the next second. */
export function parseTime(text, absent) {
  if (text === undefined) return absent;
  const withoutLeap = text.replace(/:60(\.\d+)?/, ":59");
  return Date.parse(withoutLeap) + (withoutLeap === text ? 0 : SECOND);
}

export function utc(time) {
  return new Date(time).toISOString().replace("T", " ").replace(/\.?0*Z$/, " UTC");
}

export const number = (count) => count.toLocaleString("en-US");

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

/** A length of time in the largest unit that it has two of. */
export function duration(length) {
  const [size, unit] = UNITS.find(([size]) => length >= 2 * size) ?? UNITS.at(-1);
  return counted(Math.max(Math.round(length / size), 0), unit);
}

export function listed(items) {
  const shown = items.slice(0, MOST_LISTED).join(", ");
  const rest = items.length - MOST_LISTED;
  return rest > 0 ? `${shown} and ${number(rest)} more` : shown;
}
