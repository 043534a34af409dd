// One tariff: its week as a picture, redrawn as its rates are edited.

import { call, get, getAll, may, withQuery } from "../api.js";
import { line, regular, timeChart } from "../charts.js";
import { button, empty, fill, h, heading, hint, link, toast, wideCard } from "../dom.js";
import { DAY, MINUTE, count, ms, number } from "../format.js";
import { choice, confirm, field, form, localZone, numberField, tick, valuesOf, zoneField } from "../forms.js";
import { live } from "../live.js";
import { capital } from "../words.js";
import { isBuiltIn } from "./tariffs.js";

const WEEK = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
const BLANK = { currency: "AUD", clock: "local", import_rates: [{ label: "peak", price: 0.45, start: "15:00", end: "21:00" }, { price: 0.2 }], export_rates: [{ price: 0.05 }] };
const OTHER_CHARGES = ["supply_charges", "demand_charges", "export_limits"];

// A new tariff starts as a copy of the named one, if there is one.
export function tariffPage(name, isNew = false) {
  const load = () => Promise.all([name ? get(`/tariffs/${name}`) : BLANK, name && get("/sites", { tariff: name, limit: 1 })]);
  return live(load, ([tariff, users]) => showTariff(isNew ? { ...tariff, name: "" } : tariff, users, isNew));
}

function showTariff(tariff, users, isNew) {
  const editable = may("operator") && !isBuiltIn(tariff.name);
  const zone = h("div.fields", zoneField("As seen in", users?.items[0]?.site.timezone ?? localZone()));
  const editor = tariffEditor(tariff, editable, isNew);
  const picture = live(async () => {
    const edited = editor.tariff();
    return { currency: edited.currency, ...(await call("POST", withQuery("data/week", valuesOf(zone)), { ...edited, name: "preview" })) };
  }, showWeek);
  for (const part of [zone, editor]) part.addEventListener("change", picture.refresh);
  const remove = () => confirm(`Delete ${tariff.name}?`, "This cannot be undone.", "Delete the tariff", async () => {
    await call("DELETE", `/tariffs/${tariff.name}`);
    location.hash = "/tariffs";
  });
  return [
    heading(isNew ? "New tariff" : tariff.name, !isNew && [link(`/sites?tariff=${tariff.name}`, `Used by ${count(users.total, "site")}`), tariff.description && ` · ${tariff.description}`],
      !isNew && may("operator") && [h("a.button", { href: `#/tariffs/+?from=${tariff.name}` }, "Copy"), editable && !users.total && button("Delete", remove)]),
    h("div.columns", wideCard("This week", zone, picture), wideCard("Rates", editor)),
  ];
}

function showWeek(week) {
  if (week.missing) return empty(`There is no picture yet: ${week.missing}.`);
  const prices = week.import.flat(), [low, high] = [Math.min(...prices), Math.max(...prices)], unit = `${week.currency}/kWh`;
  const cell = (price, half) => h("i", {
    title: `${Math.floor(half / 2)}:${half % 2 ? "30" : "00"}: ${number(price, 3)} ${unit}`,
    style: { "--heat": `${high > low ? (100 * (price - low)) / (high - low) : 0}%` },
  });
  const from = ms(week.monday), points = (name) => regular(from, 30 * MINUTE, week[name].flat());
  return [
    h("div.week", { role: "img", "aria-label": `Import prices by day and half hour, from ${number(low, 3)} to ${number(high, 3)} ${unit}` },
      week.import.map((day, index) => [h("span", capital(WEEK[index])), day.map(cell)]),
      h("span"), [0, 3, 6, 9, 12, 15, 18, 21].map((hour) => h("span.hour", `${hour}:00`))),
    h("p.scale", `Import: ${number(low, 3)}`, h("i"), `${number(high, 3)} ${unit}`),
    timeChart("The week's prices", unit, { from, to: from + 7 * DAY, zone: "UTC" }, [
      line("Import price", "mains", points("import"), { filled: true }), line("Export price", "solar", points("export")),
    ], { size: "short", digits: 3 }),
    hint("Holidays, steps and demand charges are not shown."),
  ];
}

// What a row does not show of a rate, such as its season or its steps, is kept.
function rateRow(rate, changed) {
  const extras = [
    rate.from_date && (rate.from_date !== "01-01" || rate.to_date !== "12-31") && `from ${rate.from_date} to ${rate.to_date}`,
    rate.holidays && rate.holidays !== "include" && `holidays: ${rate.holidays}`,
    rate.series && `plus ${rate.multiplier ?? 1} × ${rate.series}`,
    rate.steps?.length > 0 && count(rate.steps.length, "step"),
  ].filter(Boolean);
  const time = (label, name, value) => field(label, name, { value, required: true, pattern: "\\d\\d?:\\d[05]", size: 5 });
  const row = h("div.rate",
    field("Label", "label", { value: rate.label }), numberField("Price", "price", { value: rate.price ?? 0, min: null, required: true }),
    time("From", "start", rate.start ?? "00:00"), time("To", "end", rate.end ?? "24:00"),
    h("div.days", { role: "group", "aria-label": "Days" }, WEEK.map((day) => tick(capital(day), "days", (rate.days ?? WEEK).includes(day), day))),
    h("div.actions", button("Up", ({ currentTarget }) => { row.previousSibling?.before(row); currentTarget.focus(); changed(); }, "quiet"), button("Remove", () => { row.remove(); changed(); }, "quiet")),
    extras.length > 0 && hint(`Also ${extras.join("; ")}.`));
  row.rate = () => ({ ...rate, label: "", ...valuesOf(row) });
  return row;
}

function tariffEditor(tariff, editable, isNew) {
  const changed = () => element.dispatchEvent(new Event("change"));
  const lists = Object.fromEntries(["import_rates", "export_rates"].map((name) => [name, h("div")]));
  const about = h("div.fields.wide"), source = h("textarea", { rows: 16, spellcheck: "false", "aria-label": "The tariff as JSON" });
  let base;

  function show(shown) {
    base = shown;
    fill(about,
      field("Name", "name", { value: isNew ? shown.name : tariff.name, required: true, readonly: !isNew }), field("Description", "description", { value: shown.description }),
      field("Currency", "currency", { value: shown.currency ?? "AUD", required: true, pattern: "[A-Z]{3}" }),
      choice("Clock", "clock", [...new Set(["local", "standard", shown.clock ?? "local"])], { value: shown.clock }));
    for (const [name, list] of Object.entries(lists)) fill(list, (shown[name] ?? []).map((rate) => rateRow(rate, changed)));
  }
  const current = () => ({
    ...base, description: "", ...valuesOf(about),
    ...Object.fromEntries(Object.entries(lists).map(([name, list]) => [name, [...list.children].map((row) => row.rate())])),
  });
  const add = (list) => () => { list.prepend(rateRow({ price: 0.3, start: "17:00", end: "20:00" }, changed)); list.querySelector("input").focus(); changed(); };
  const others = OTHER_CHARGES.filter((name) => tariff[name]?.length).map((name) => count(tariff[name].length, name.slice(0, -1).replace("_", " ")));
  const asJson = h("details.wide", { ontoggle: () => { source.value = JSON.stringify(current(), null, 2); } },
    h("summary", `Every field, as JSON${others.length ? `, with ${others.join(" and ")}` : ""}`), source);
  source.addEventListener("change", () => {
    try {
      show(JSON.parse(source.value));
      source.setCustomValidity("");
    } catch (error) {
      source.setCustomValidity(`This is not a tariff: ${error.message}`);
      source.reportValidity();
    }
  });
  show(tariff);

  const fields = h("fieldset.wide", { disabled: !editable }, about,
    Object.entries(lists).map(([name, list]) => [h("div.row", h("h3", capital(name)), editable && button(`Add an ${name.split("_")[0]} rate`, add(list))), list]),
    hint("The first rate whose window holds gives the price. Prices are per kWh, with tax."), asJson);
  const element = !editable ? h("div", fields) : form(fields, "Save the tariff", async () => {
    const edited = current();
    if (isNew && (await getAll("/tariffs")).some(({ name }) => name === edited.name)) throw new Error(`There is already a tariff ${edited.name}.`);
    await call("PUT", `/tariffs/${encodeURIComponent(edited.name)}`, edited);
    toast("Saved. Its sites are planned again within five minutes.");
    location.hash = `/tariffs/${edited.name}`;
  });
  element.addEventListener("change", ({ target }) => { if (target !== source) source.value = JSON.stringify(current(), null, 2); });
  element.tariff = current;
  return element;
}
