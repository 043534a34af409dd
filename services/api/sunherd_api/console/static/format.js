// Numbers and times for people. A missing value is a dash, never a zero.

import { now } from "./api.js";

export const MINUTE = 60_000, HOUR = 60 * MINUTE, DAY = 24 * HOUR;
const DASH = "–";

export function number(value, digits = 0) {
  if (value == null) return DASH;
  return value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" });
}

function amount(value, small, large) {
  if (value == null) return DASH;
  return Math.abs(value) >= 1000 ? `${number(value / 1000, 2)} ${large}` : `${number(value, Math.abs(value) < 100 ? 1 : 0)} ${small}`;
}

export const power = (kw) => amount(kw, "kW", "MW");
export const energy = (kwh) => amount(kwh, "kWh", "MWh");
export const percent = (share) => (share == null ? DASH : `${number(100 * share)}%`);
export const money = (value, currency = "") => `${number(value, 2)} ${currency}`.trim();
export const count = (many, noun) => `${number(many)} ${noun}${many === 1 ? "" : "s"}`;
export const ms = (time) => (typeof time === "string" ? Date.parse(time) : time);

const formats = new Map();
function formatted(time, timeZone, parts) {
  const key = JSON.stringify([timeZone, parts]);
  if (!formats.has(key)) formats.set(key, new Intl.DateTimeFormat("en-GB", { timeZone, hourCycle: "h23", ...parts }));
  return time == null ? DASH : formats.get(key).format(ms(time));
}

const CLOCK = { hour: "2-digit", minute: "2-digit" };
export const clock = (time, zone) => formatted(time, zone, CLOCK);
export const weekday = (time, zone) => formatted(time, zone, { weekday: "short", day: "numeric" });
export const moment = (time, zone) => formatted(time, zone, { weekday: "short", day: "numeric", month: "short", ...CLOCK });
export const date = (day) => formatted(day, "UTC", { day: "numeric", month: "short" });

export function ago(time) {
  if (time == null) return "never";
  const past = now() - ms(time);
  if (past < MINUTE) return "just now";
  if (past < 2 * HOUR) return `${Math.floor(past / MINUTE)} min ago`;
  return past < 2 * DAY ? `${Math.floor(past / HOUR)} h ago` : `${Math.floor(past / DAY)} days ago`;
}

// The value of a datetime-local input, on the browser's clock.
export const forInput = (time) => new Date(time - new Date(time).getTimezoneOffset() * MINUTE).toISOString().slice(0, 16);
export const iso = (time) => new Date(time).toISOString();
