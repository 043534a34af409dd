// The list of sites, searched and filtered by the server.

import { get, getAll, may, withQuery } from "../api.js";
import { button, card, h, heading, hint, link, meter, table } from "../dom.js";
import { ago, count, energy } from "../format.js";
import { choice, field, valuesOf } from "../forms.js";
import { paged } from "../live.js";
import { REASONS, alertBadges, modeBadge } from "../words.js";
import { editSite, importSites } from "./enrol.js";

const SHOWN = [["", "All sites"], ["attention", "Needing attention"], ["planned", "Following plans"], ["automatic", "In automatic"],
  ...Object.entries(REASONS).map(([reason, [label]]) => [reason, `Automatic: ${label.toLowerCase()}`])];

export const siteLink = (site) => link(`/sites/${site.id}`, site.name || site.id);

const COLUMNS = [
  ["Site", ({ site }) => [siteLink(site), site.name && site.name !== site.id && h("small", site.id)]],
  ["State", (state) => [modeBadge(state), alertBadges(state)]],
  ["Stored", ({ site, soc_kwh: kwh }) => [kwh != null && meter(kwh / site.battery.capacity_kwh, "Charge"), " ", energy(kwh)], "minor"],
  ["Tariff", ({ site }) => link(`/tariffs/${site.tariff}`, site.tariff), "minor"],
  ["Region and tags", ({ site }) => [site.region, ...site.tags].filter(Boolean).join(", "), "minor"],
  ["Last reading", (state) => ago(state.last_reading_at), "number"],
];

function asQuery({ search, tariff, show }) {
  const narrowed = show === "attention" ? { attention: true } : show in REASONS ? { reason: show } : { mode: show };
  return { search, tariff, ...narrowed, limit: 50 };
}

export function sitesPage(query) {
  const tariff = query.get("tariff") ?? "";
  const tariffs = choice("Tariff", "tariff", [["", "Any tariff"], ...(tariff ? [tariff] : [])], { value: tariff });
  const filters = h("div.fields", { role: "search" },
    field("Search", "search", { type: "search", value: query.get("search"), placeholder: "Id, name, region or tag", maxlength: 200 }),
    choice("Show", "show", SHOWN, { value: query.get("show") }), tariffs);
  const list = paged((after) => get("/sites", { ...asQuery(valuesOf(filters)), after }), ({ items, total }) => [
    total > 0 && hint(count(total, "site")),
    table("Sites", COLUMNS, items, Object.keys(valuesOf(filters)).length ? "No site matches." : "There are no sites yet."),
  ], 30);
  let typing;
  filters.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(() => {
      if (!filters.isConnected) return;
      history.replaceState(null, "", `#${withQuery("/sites", valuesOf(filters))}`);
      list.restart();
    }, 150);
  });
  // If this fails, so does the list, which says why.
  getAll("/tariffs").then((all) => tariffs.lastChild.append(...all.filter(({ name }) => name !== tariff).map(({ name }) => h("option", name))), () => {});
  const actions = may("operator") && [button("Import a file", () => importSites(list.restart)), button("Add a site", () => editSite(null, list.restart), "primary")];
  return [heading("Sites", null, actions), card(null, filters, list)];
}
