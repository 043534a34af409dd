// One event: target against delivery as it happens, and then its settlement.

import { address, call, get, may, now } from "../api.js";
import { line, timeChart } from "../charts.js";
import { button, h, heading, hint, link, table, tile, wideCard } from "../dom.js";
import { MINUTE, clock, energy, moment, money, ms, number, percent, power } from "../format.js";
import { confirm } from "../forms.js";
import { live, paged } from "../live.js";
import { stateBadge } from "../words.js";
import { asked, eventName, promiseChart, verdict } from "./events.js";

const OPEN = ["scheduled", "preparing", "running"];

export function eventPage(id) {
  const settlement = paged((after) => get(`/events/${id}/settlement`, { after, limit: 25 }), (page) => showSettlement(id, page), ({ final }) => (final ? 0 : 15));
  const load = () => Promise.all([get(`/events/${id}`), get(`/events/${id}/delivery`)]);
  const page = live(load, ([event, delivery]) => showEvent(event, delivery, settlement, page.refresh), ([{ state }]) => (state === "settled" ? 0 : 5));
  return page;
}

function showEvent(event, delivery, settlement, refresh) {
  const { request, promise, state } = event;
  const cancel = () => confirm("Cancel this event?", "Its homes go back to their own plans at once, and are paid for what they have delivered.", "Cancel the event", async () => {
    await call("DELETE", `/events/${event.id}`);
    refresh();
  });
  const subtitle = [stateBadge(state), ` ${asked(request)} from group ${request.group}, ${moment(request.start)} to ${clock(request.end)}`, event.source && ` · OpenADR ${event.source}`];
  return [
    heading(eventName(event), subtitle, may("operator") && OPEN.includes(state) && button("Cancel", cancel, "danger")),
    OPEN.includes(state) && verdict(promise),
    delivery.minutes.length > 0 && h("div.tiles", tiles(event, delivery)),
    h("div.columns",
      delivery.minutes.length ? wideCard("Target and delivery", deliveryCharts(request, delivery)) : wideCard("What is promised", promiseChart(promise), hint("Delivery appears here, minute by minute, once the event starts.")),
      wideCard("Settlement", settlement)),
  ];
}

function tiles({ request, state }, { minutes }) {
  const during = minutes.filter((minute) => ms(minute.start) < ms(request.end) && minute.target_kw), last = during.at(-1) ?? minutes.at(-1);
  const sum = (name) => during.reduce((total, minute) => total + minute[name], 0);
  const running = state === "running", when = running ? "In the last minute" : "On average";
  const shown = (name) => (running ? last[name] : during.length ? sum(name) / during.length : null);
  const homes = (name) => number(running ? last[name] : Math.max(0, ...during.map((minute) => minute[name])));
  return [
    tile("Target", power(shown("target_kw")), when),
    tile("Delivered", power(shown("delivered_kw")), when, "battery"),
    tile(running ? "So far" : "In all", energy(sum("delivered_kw") / 60), `${percent(sum("target_kw") ? sum("delivered_kw") / sum("target_kw") : null)} of the target`, "battery"),
    tile("Homes commanded", homes("commanded"), `${homes("lost")} silent or failing`, "load"),
  ];
}

function deliveryCharts(request, { minutes, intervals }) {
  // Where rows are sparse, each stands for the time since the one before.
  const points = (rows, name, step) => rows.flatMap((row, index) => [index ? ms(rows[index - 1].start) + step : ms(row.start), ms(row.start) + step].map((x) => ({ x, y: row[name] })));
  const span = { from: Math.min(ms(request.start), ms(minutes[0].start)), to: Math.max(ms(request.end), ms(minutes.at(-1).start) + MINUTE), now: now() };
  return [
    timeChart("Target and delivery", "kW", span, [
      line("Target", "ink", points(minutes, "target_kw", MINUTE), { dashed: true }),
      line("Delivered", "battery", points(minutes, "delivered_kw", MINUTE), { filled: true }),
      line("Metered, five minutes", "load", points(intervals, "delivered_kw", 5 * MINUTE)),
    ], { axis: { grace: "10%" } }),
    timeChart("The group's import", "kW", span, [
      line("Import", "mains", points(minutes, "grid_kw", MINUTE), { filled: true }),
      line("Import without the event", "soft", points(minutes, "baseline_kw", MINUTE), { dashed: true }),
    ], { size: "short" }),
    hint("Delivery is the fall in the group's import. After the end, the batteries recover in turn."),
  ];
}

function showSettlement(id, { items, total, final }) {
  const amounts = table("Settlement", [
    ["Site", ({ site }) => link(`/sites/${site}`, site)],
    ["Delivered", (row) => energy(row.delivered_kwh), "number"],
    ["By 10-of-10", (row) => energy(row.ten_of_ten_kwh), "number.minor"],
    ["Battery", (row) => energy(row.battery_kwh), "number.minor"],
    ["Cost", (row) => money(row.cost), "number"],
    ["Payment", (row) => money(row.payment, row.currency), "number"],
  ], items, "There is nothing to settle yet.");
  const summary = `${final ? "Final" : "Provisional"}: ${energy(total.delivered_kwh)} delivered, at a cost to households of ${money(total.cost)}, for payments of ${money(total.payment)}.`;
  return [items.length > 0 && h("div.row", h("p", summary), h("a.button", { href: address(`/events/${id}/settlement.csv`), download: true }, "Download CSV")), amounts];
}
