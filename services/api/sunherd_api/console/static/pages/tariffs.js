// The list of tariffs, and their import.

import { call, getAll, may, withQuery } from "../api.js";
import { badge, button, card, h, heading, hint, link, table } from "../dom.js";
import { number } from "../format.js";
import { ask, field, tell } from "../forms.js";
import { live } from "../live.js";

export const isBuiltIn = (name) => /^bean-khan-([1-9]|10)$/.test(name);

function priceRange(rates) {
  if (!rates.length) return "–";
  if (rates.some((rate) => rate.series)) return "Market";
  const prices = rates.map((rate) => rate.price);
  return [...new Set([Math.min(...prices), Math.max(...prices)])].map((price) => number(price, 3)).join(" to ");
}

const COLUMNS = [
  ["Tariff", ({ name }) => [link(`/tariffs/${name}`, name), " ", isBuiltIn(name) && badge("Built in")]],
  ["Description", ({ description }) => description, "minor"],
  ["Import, per kWh", (tariff) => `${priceRange(tariff.import_rates)} ${tariff.currency}`, "number"],
  ["Export", (tariff) => priceRange(tariff.export_rates), "number.minor"],
];

export function tariffsPage() {
  const inOrder = (tariffs) => tariffs.toSorted((a, b) => isBuiltIn(a.name) - isBuiltIn(b.name) || a.name.localeCompare(b.name, "en", { numeric: true }));
  const actions = may("operator") && [button("Import a plan", importTariff), h("a.button.primary", { href: "#/tariffs/+" }, "New tariff")];
  return [heading("Tariffs", null, actions), card(null, live(() => getAll("/tariffs"), (tariffs) => table("Tariffs", COLUMNS, inOrder(tariffs))))];
}

function importTariff() {
  ask("Import a plan", [
    h("p.wide", "A retailer's plan in the Consumer Data Right's JSON, or a tariff file of Sunherd's own."),
    field("File", "file", { type: "file", required: true }),
    field("Name", "name", { help: "By default, the one in the file" }),
  ], "Import", async ({ file, name }) => {
    const { tariff, unmodelled } = await call("POST", withQuery("data/tariffs", { file_name: file.name, name }), file);
    addEventListener("hashchange", () => unmodelled.length && tell("What the tariff leaves out", unmodelled.map((note) => hint(note))), { once: true });
    location.hash = `/tariffs/${tariff.name}`;
  });
}
