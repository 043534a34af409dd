// The fleet at a glance.

import { get, may, now, syncClock } from "../api.js";
import { barChart, line, regular, timeChart } from "../charts.js";
import { badge, banner, card, empty, facts, h, heading, hint, link, meter, table, tile } from "../dom.js";
import { DAY, HOUR, MINUTE, ago, clock, count, date, energy, moment, money, ms, number, percent, power } from "../format.js";
import { localZone } from "../forms.js";
import { live } from "../live.js";
import { ALERTS, EVENT_KINDS, REASONS, alertBadges, modeBadge } from "../words.js";
import { siteLink } from "./sites.js";

const LATE_CYCLE = 75 * MINUTE, OLD_WEATHER = 12 * HOUR;

export function fleetPage() {
  // It takes the server longest, so it is asked for once the rest is shown.
  let panel;
  const flexibility = () => (panel ??= live(() => get("data/flexibility"), showFlexibility, 300));
  const load = async () => {
    const [{ now: serverTime, ...overview }, status, attention, events] = await Promise.all([
      get("data/fleet"), get("/fleet"), get("/sites", { attention: true, limit: 6 }), get("/events", { limit: 20 })]);
    syncClock(serverTime);
    return { overview, status, attention, events: events.items.map(({ promise, ...event }) => event), minute: Math.floor(serverTime / 60) };
  };
  return [heading("Fleet", `Times are in ${localZone()}.`), live(load, (data) => showFleet(data, flexibility), 15)];
}

function showFleet({ overview, status, attention, events }, flexibility) {
  if (!status.sites) return card(null, empty("There are no sites yet. ", may("operator") && link("/sites", "Add the first.")));
  return [
    stoppedBanner(status),
    events.filter(({ state }) => state === "running").map(({ id, request }) => banner("info",
      `An event is running: ${EVENT_KINDS[request.kind].toLowerCase()} ${power(request.kw)} until ${clock(request.end)}.`, link(`/events/${id}`, "Watch it"))),
    h("div.tiles", tiles(overview)),
    h("div.columns",
      h("section.card.double", h("h2", "The last 24 hours"), dayChart(overview.day)),
      card("Service", service(status, overview)),
      card(["Needs attention ", attention.total > 0 && badge(number(attention.total), "warn")], needingAttention(attention)),
      card("Firm flexibility", flexibility()),
      card("Saving against automatic", savings(overview.savings))),
  ];
}

export function stoppedBanner({ stopped_since: since, stop_reason: reason }) {
  return since && banner("warn", `Every home has been in automatic since ${moment(since)}${reason ? `: ${reason}` : "."}`, may("operator") && link("/admin", "Administration"));
}

function tiles({ power: flows, stored_kwh: stored, capacity_kwh: capacity, savings: byCurrency }) {
  const size = (kw) => power(kw == null ? null : Math.abs(kw));
  const way = (kw, positive, negative) => (kw == null ? "No recent readings" : Math.abs(kw) < 0.05 ? "Idle" : kw > 0 ? positive : negative);
  const totals = Object.entries(byCurrency).map(([currency, days]) => money(Object.values(days).reduce((sum, each) => sum + each), currency));
  return [
    tile("Solar", power(flows?.pv_kw), way(flows?.pv_kw, "Generating"), "solar"),
    tile("Load", power(flows?.load_kw), way(flows?.load_kw, "In use"), "load"),
    tile("Batteries", size(flows?.battery_kw), way(flows?.battery_kw, "Discharging", "Charging"), "battery"),
    tile("Grid", size(flows?.grid_kw), way(flows?.grid_kw, "Importing", "Exporting"), "mains"),
    tile("Stored", energy(stored), capacity ? [meter(stored / capacity, "Share of capacity"), ` ${percent(stored / capacity)}`] : "No recent readings", "battery"),
    tile("Saved", totals.join(", ") || "–", "In the last 30 days"),
  ];
}

function dayChart(day) {
  if (day.load_kw.every((kw) => kw == null)) return empty("No readings have come in the last day.");
  const from = day.start * 1000, points = (name) => regular(from, day.step * 1000, day[name]), smooth = { stepped: false };
  return [
    timeChart("The fleet's power over the last day", "kW", { from, to: from + DAY }, [
      line("Solar", "solar", points("pv_kw"), { filled: true, ...smooth }),
      line("Load", "load", points("load_kw"), smooth),
      line("Battery discharge", "battery", points("battery_kw"), { filled: true, ...smooth }),
      line("Grid import", "mains", points("grid_kw"), smooth),
    ], { size: "tall" }),
    day.sampled && hint("Scaled up from an even sample of the sites."),
  ];
}

function service(status, { power: flows }) {
  const aged = (time, limit) => (time && now() - ms(time) < limit ? ago(time) : badge(ago(time), "bad"));
  const unanswered = (status.schedules.pending ?? 0) + (status.schedules.delivered ?? 0);
  return facts([
    ["Sites", link("/sites", number(status.sites))],
    ["Reporting", `${flows?.sampled ? "about " : ""}${number(flows?.reporting ?? 0)}`],
    ["Following plans", link("/sites?show=planned", number(status.planned))],
    ...Object.entries(status.automatic).map(([reason, many]) => [`Automatic: ${REASONS[reason][0].toLowerCase()}`, link(`/sites?show=${reason}`, number(many))]),
    ["Schedules unanswered", number(unanswered)],
    ["Last cycle", [aged(status.last_cycle_at, LATE_CYCLE), status.last_cycle_at && `, in ${number(status.last_cycle_seconds, 1)} s`]],
    ["Weather run", status.weather_run ? aged(status.weather_run, OLD_WEATHER) : "none: using history"],
    ["Forecaster fitted", ago(status.model_fitted_at)],
  ]);
}

function needingAttention({ items, total }) {
  if (!total) return empty("Nothing needs you. No site has an alert or a fault.");
  const why = ({ alerts, automatic_reason: reason }) => (alerts.length ? alerts[0].detail || ALERTS[alerts[0].kind] : REASONS[reason][1]);
  return [
    h("ul.list", items.map((state) => h("li", h("div.row", siteLink(state.site), state.alerts.length ? alertBadges(state) : modeBadge(state)), hint(why(state))))),
    total > items.length && link("/sites?show=attention", `All ${count(total, "site")}`),
  ];
}

function showFlexibility({ sites, available, sampled, windows }) {
  if (!sites) return empty("No household has opted in to events.");
  return [
    table("Firm flexibility", [
      ["For two hours from", ({ start }) => clock(start)],
      ["Discharge", (window) => power(window.up_kw), "number"],
      ["Charge", (window) => power(window.down_kw), "number"],
    ], windows),
    hint(`Held despite drop-outs and a bad day, by ${number(available)} of ${count(sites, "home")} that have opted in. `,
      sampled && "Estimated from a sample. ", may("operator") && link("/events/+", "Call an event")),
  ];
}

function savings(byCurrency) {
  const charts = Object.entries(byCurrency).map(([currency, days]) => barChart("Saving by day", currency, Object.keys(days).map(date), Object.values(days)));
  return charts.length ? [charts, hint("A day that is behind may hold energy that is bought and not yet used, or an event that is paid for apart.")] : empty("The ledger starts with the first whole hour of readings.");
}
