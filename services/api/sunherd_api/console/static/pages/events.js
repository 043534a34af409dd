// The list of events, and the form that previews and calls one.

import { call, get, getAll, may, now } from "../api.js";
import { line, regular, timeChart } from "../charts.js";
import { banner, card, empty, facts, fill, h, heading, link, table } from "../dom.js";
import { HOUR, MINUTE, clock, count, energy, forInput, iso, moment, money, ms, number, power } from "../format.js";
import { choice, field, form, localZone, numberField, valuesOf } from "../forms.js";
import { live, paged } from "../live.js";
import { EVENT_KINDS, stateBadge } from "../words.js";

export const eventName = ({ id, request }) => request.name || `Event ${id}`;
export const asked = ({ kind, kw, changes }) => `${EVENT_KINDS[kind]} ${power(kw)}${changes.length ? ", then changing" : ""}`;

const COLUMNS = [
  ["Event", (event) => link(`/events/${event.id}`, eventName(event))],
  ["State", ({ state }) => stateBadge(state)],
  ["When", ({ request }) => `${moment(request.start)} to ${clock(request.end)}`],
  ["Asked", ({ request }) => asked(request), "minor"],
  ["Group", ({ request }) => request.group, "minor"],
  ["Shortfall", ({ promise }) => (promise.shortfall_kw ? power(promise.shortfall_kw) : "None"), "number.minor"],
];

export function eventsPage() {
  const list = paged((after) => get("/events", { after, limit: 25 }), ({ items }) => table("Events", COLUMNS, items, "No event has been called yet."), 15);
  return [heading("Events", `Times are in ${localZone()}.`, may("operator") && h("a.button.primary", { href: "#/events/+" }, "Call an event")), card(null, list)];
}

export function newEventPage() {
  return [heading("Call an event", `Times are in ${localZone()}.`), live(() => getAll("/groups"), eventForm)];
}

function requestOf({ start, minutes, ...rest }) {
  const begins = start ? new Date(start).getTime() : now();
  return { ...rest, start: start && iso(begins), end: iso(begins + minutes * MINUTE) };
}

function eventForm(groups) {
  const preview = h("div", { "aria-live": "polite" });
  const element = form([
    field("Name", "name", { maxlength: 500 }),
    choice("Group", "group", groups.map(({ name, sites }) => [name, `${name} (${count(sites, "home")})`])),
    choice("Kind", "kind", Object.entries(EVENT_KINDS)),
    numberField("Power, kW", "kw", { required: true, min: null }),
    field("Start", "start", { type: "datetime-local", value: forInput(Math.ceil(now() / HOUR + 0.25) * HOUR), help: "Empty for now" }),
    numberField("Minutes", "minutes", { value: 60, min: 5, max: 720, required: true }),
    numberField("Reward per kWh", "reward_per_kwh", { value: 0, help: "On top of households' costs" }),
    numberField("Margin, %", "margin_pct", { value: 10, max: 90, help: "Kept back for drop-outs" }),
  ], "Call the event", async (values) => {
    location.hash = `/events/${(await call("POST", "/events", requestOf(values))).id}`;
  });

  async function load() {
    const request = requestOf(valuesOf(element)), { group, start, end, margin_pct } = request;
    const flexibility = await get(`/groups/${group}/flexibility`, { start, end, margin_pct });
    return { flexibility, promise: request.kw == null ? null : await call("POST", "/events/preview", request) };
  }
  let typing;
  const update = () => fill(preview, valuesOf(element).minutes >= 5 ? live(load, showPreview) : empty("Give a length of five minutes or more."));
  element.addEventListener("input", ({ target }) => {
    clearTimeout(typing);
    if (target.name !== "name") typing = setTimeout(() => element.isConnected && update(), 400);
  });
  update();
  return h("div.columns.halves", card("Request", element), card("What is firm", preview));
}

function showPreview({ flexibility: { up, down, sites, available_sites: available }, promise }) {
  const both = ({ firm_kw: firm, expected_kw: expected }) => `${power(firm)} firm, ${power(expected)} expected`;
  return [
    facts([["Homes available", `${number(available)} of ${number(sites)}`], ["Discharge", both(up)], ["Charge", both(down)]]),
    promise ? [verdict(promise), promiseChart(promise)] : empty("Give a power to see what can be promised."),
  ];
}

export function verdict(promise) {
  if (promise.shortfall_kw > 0) {
    return banner("warn", `Short by up to ${power(promise.shortfall_kw)}: only ${energy(promise.firm_kwh)} of ${energy(promise.needed_kwh)} is firm.`);
  }
  return banner("good", `All of it is firm: ${energy(promise.firm_kwh)} from ${count(promise.sites, "home")}, at a cost to them of about ${money(promise.cost)}.`);
}

export function promiseChart({ steps }) {
  if (!steps.length) return null;
  const from = ms(steps[0].start), points = (name) => regular(from, 5 * MINUTE, steps.map((step) => step[name]));
  return timeChart("Needed and firm", "kW", { from, to: from + steps.length * 5 * MINUTE }, [
    line("Needed", "ink", points("needed_kw"), { dashed: true }),
    line("Firm", "battery", points("firm_kw"), { filled: true }),
  ], { axis: { grace: "15%" } });
}
