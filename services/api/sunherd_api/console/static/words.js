// The API's codes in an operator's words.

import { badge } from "./dom.js";
import { energy, power } from "./format.js";

export const REASONS = {
  fleet_stopped: ["Fleet stopped", "An operator returned the whole fleet to automatic.", "warn"],
  on_trial: ["On trial", "Its plans run on a simulated battery until they show a saving.", ""],
  nothing_to_gain: ["Nothing to gain", "Its prices are flat, so automatic is best.", ""],
  losing_money: ["Losing money", "Its plans fell behind automatic, so the guard stopped them.", "warn"],
  stale_data: ["Silent", "No believable state of charge has come for an hour.", "bad"],
  doubtful_data: ["Doubtful data", "Too much of the last day's data is missing or implausible.", "warn"],
  no_forecast: ["No forecast", "It has too little history to forecast.", "warn"],
  no_prices: ["No prices", "Its market has sent no price for a week.", "bad"],
  no_plan: ["No plan", "No cycle has planned it lately.", "warn"],
};

export const ALERTS = {
  not_following: "Not following",
  refused: "Refused a schedule",
  device_fault: "Device fault",
  clock_skew: "Clock is off",
  battery_health: "Battery health",
};

export const EVENT_KINDS = {
  discharge: "Discharge",
  charge: "Charge",
  import_cap: "Cap import at",
  export_cap: "Cap export at",
  setpoint: "Hold import at",
};

const TONES = {
  active: "good", running: "good", done: "", settled: "", acknowledged: "info", scheduled: "info", preparing: "info",
  recovering: "info", queued: "info", pending: "warn", delivered: "warn", expired: "bad", refused: "bad", failed: "bad",
};

export const capital = (text) => text[0].toUpperCase() + text.slice(1).replaceAll("_", " ");
export const stateBadge = (state) => badge(capital(state), TONES[state]);

export function modeBadge({ automatic_reason: reason }) {
  const [label, , tone] = REASONS[reason] ?? [reason];
  return reason ? badge(label, tone) : badge("Planned", "good");
}

export const alertBadges = ({ alerts }) => alerts.map(({ kind }) => badge(ALERTS[kind] ?? kind, "bad"));

// What a band is mostly for, and all that it says.
export function describeBand(band) {
  const words = [
    band.charge_to_kwh != null && `charge to ${energy(band.charge_to_kwh)}`,
    band.discharge_to_kwh != null && `export down to ${energy(band.discharge_to_kwh)}`,
    band.reserve_kwh != null && `keep ${energy(band.reserve_kwh)}`,
    band.store_to_kwh != null && `store solar up to ${energy(band.store_to_kwh)}`,
    ...Object.entries({ max_charge_kw: "charge", max_discharge_kw: "discharge", import_limit_kw: "import", export_limit_kw: "export", pv_limit_kw: "solar" })
      .map(([name, flow]) => band[name] != null && `${flow} at most ${power(band[name])}`),
  ].filter(Boolean);
  const kind = band.charge_to_kwh != null ? "Charge" : band.discharge_to_kwh != null ? "Export" : "Hold";
  return { kind, text: capital(words.join(", ") || "automatic") };
}
