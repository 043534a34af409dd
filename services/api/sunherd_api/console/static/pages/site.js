// One site: why it does what it does, what it has saved, and the operator's override.

import { call, get, may, now, syncClock } from "../api.js";
import { barChart } from "../charts.js";
import { banner, button, card, empty, facts, h, heading, hint, link, meter, table, tile, toast, wideCard } from "../dom.js";
import { HOUR, ago, clock, date, energy, iso, moment, money, number, percent, power } from "../format.js";
import { ask, choice, confirm, field, numberField } from "../forms.js";
import { live } from "../live.js";
import { ALERTS, capital, describeBand, modeBadge, stateBadge } from "../words.js";
import { editSite, replaceToken, uploadHistory } from "./enrol.js";
import { timeline } from "./timeline.js";

const OVERRIDES = {
  automatic: ["Run in automatic", () => ({})],
  reserve: ["Keep at least this much stored", (kwh) => ({ reserve_kwh: kwh })],
  charge: ["Charge to this level", (kwh) => ({ charge_to_kwh: kwh })],
  discharge: ["Export down to this level", (kwh) => ({ discharge_to_kwh: kwh })],
};

export function sitePage(id) {
  document.title = `${id} · Sunherd`;
  const load = async () => {
    const story = await get(`data/sites/${id}`);
    syncClock(story.now);
    return { ...story, now: story.now - (story.now % 60) };
  };
  const page = live(load, (story) => showSite(story, page.refresh), 20);
  return page;
}

function showSite(story, refresh) {
  const { state, plan, ledger } = story, { site } = state;
  const subtitle = [modeBadge(state), site.name && site.name !== site.id ? ` ${site.id} · ` : " ", link(`/tariffs/${site.tariff}`, site.tariff), ` · ${clock(now(), site.timezone)} in ${site.timezone}`];
  return [
    heading(site.name || site.id, subtitle, may("operator") && [button("Settings", () => editSite(site, refresh)), button("Override", () => askOverride(site, refresh), "primary")]),
    state.alerts.map(({ kind, detail, since }) => banner("bad", `${ALERTS[kind]} since ${moment(since, site.timezone)}: ${detail}`)),
    story.override && overrideBanner(site, story.override, refresh),
    h("div.tiles", tiles(story)),
    h("div.columns",
      wideCard("Yesterday and tomorrow", h("p.reason", plan?.reason ?? "There is no plan yet. A cycle makes one once the site has sent half a day of readings."), timeline(story)),
      card("Saving against automatic", savings(ledger)),
      card("Forecast accuracy", accuracy(story)),
      card("Device", device(state), may("operator") && h("div.actions", deviceActions(site, refresh))),
      wideCard("Commands", commands(story))),
  ];
}

function tiles({ intervals, state: { site, soc_kwh: kwh, last_reading_at: at }, ledger }) {
  const last = intervals.slice(-3).findLast((each) => each.load_kw != null && now() - Date.parse(each.start) < HOUR) ?? {};
  const flow = last.battery_kw;
  return [
    tile("Solar", power(last.pv_kw), `Last reading ${ago(at)}`, "solar"),
    tile("Load", power(last.load_kw), "Five-minute mean", "load"),
    tile("Battery", power(flow == null ? null : Math.abs(flow)), flow > 0.05 ? "Discharging" : flow < -0.05 ? "Charging" : flow == null ? "Unknown" : "Idle", "battery"),
    tile("Stored", energy(kwh), [meter(kwh / site.battery.capacity_kwh, "Charge"), ` of ${energy(site.battery.capacity_kwh)}`], "battery"),
    tile("Saved", money(ledger.total.saving, ledger.currency), `In ${number(ledger.total.hours / 24, 1)} days`),
  ];
}

function askOverride(site, refresh) {
  const capacity = site.battery.capacity_kwh;
  ask(`Override ${site.id}`, [
    choice("Action", "action", Object.entries(OVERRIDES).map(([name, [label]]) => [name, label])),
    numberField("Level, kWh", "kwh", { value: capacity, max: capacity, required: true, help: "Not used in automatic" }),
    numberField("For how many hours", "hours", { value: 2, min: 0.1, max: 167, required: true, help: "Then the plan resumes" }),
    field("Reason", "reason", { maxlength: 500 }),
  ], "Start the override", async ({ action, kwh, hours, reason }) => {
    await call("PUT", `/sites/${site.id}/override`, { band: OVERRIDES[action][1](kwh), end: iso(now() + hours * HOUR), reason });
    refresh();
  });
}

function overrideBanner(site, { band, end, reason }, refresh) {
  const stop = () => call("DELETE", `/sites/${site.id}/override`).then(refresh, (error) => toast(error.message));
  return banner("warn", `Overridden until ${moment(end, site.timezone)}. ${describeBand(band).text}${reason ? ` (${reason})` : ""}.`, may("operator") && button("End it now", stop));
}

function savings({ items, total, currency, extra_stored_kwh: extra, event_payments: payments }) {
  if (!items.length) return empty("The ledger starts with the first whole hour of readings.");
  const days = items.toReversed();
  return [
    barChart("Saving by day", currency, days.map((day) => date(day.date)), days.map((day) => day.saving)),
    facts([
      ["Bill", money(total.bill, currency)],
      ["In automatic", money(total.automatic_bill, currency)],
      payments > 0 && ["Owed for events", money(payments, currency)],
      ["Stored beyond automatic", energy(extra)],
    ]),
  ];
}

function accuracy({ accuracy: scores, forecast }) {
  if (!scores.load.hours) return empty("Forecasts are scored once their hours have passed.");
  const rows = [["Mean error", "nmae"], ["Error of repeating yesterday", "persistence_nmae"], ["Inside the 80% band", "coverage"]];
  return [
    table("Forecast accuracy", [["Measure", ([label]) => label], ["Load", ([, name]) => percent(scores.load[name]), "number"], ["Solar", ([, name]) => percent(scores.pv[name]), "number"]], rows),
    hint("Errors are shares of the mean, up to a day ahead. ", forecast && `The newest forecast is from ${forecast.basis.replace("_", " ")}.`),
  ];
}

function device({ site: { battery, opted_in: optedIn }, agent, agent_reported_at: at, data_quality: quality, followed_share: followed }) {
  return facts([
    ["Battery", `${energy(battery.capacity_kwh)}, ${power(battery.max_discharge_kw)}`],
    ["Data quality", percent(quality)],
    ["Commands followed", percent(followed)],
    ["Takes part in events", optedIn ? "Yes" : "No"],
    ["Agent", agent ? `${agent.device}, ${ago(at)}` : "Has not reported"],
    agent && ["Writes today", number(agent.writes_today)],
  ]);
}

function deviceActions({ id }, refresh) {
  const remove = () => confirm(`Delete ${id}?`, "Its readings and its ledger go with it, for good.", "Delete the site", async () => {
    await call("DELETE", `/sites/${id}`);
    location.hash = "/sites";
  });
  return [button("Upload history", () => uploadHistory(id, refresh)), button("New token", () => replaceToken(id)), may("admin") && button("Delete", remove)];
}

function commands({ commands: spans, state: { site } }) {
  return table("Commands", [
    ["From", ({ start }) => moment(start * 1000, site.timezone)],
    ["To", ({ end }) => clock(end * 1000, site.timezone), "minor"],
    ["Command", ({ band }) => describeBand(band).text],
    ["Source", ({ priority }) => capital(priority), "minor"],
    ["State", ({ state }) => stateBadge(state)],
  ], spans.toReversed(), "None in the last day. Without a command, the home is in automatic.");
}
