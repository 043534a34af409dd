// Adding and changing sites, and handing over their devices' tokens.

import { call, getAll, withQuery } from "../api.js";
import { button, copyable, download, h, hint, toast } from "../dom.js";
import { count } from "../format.js";
import { ask, choice, confirm, field, localZone, numberField, tell, tick, zoneField } from "../forms.js";

const agentCommand = (token) => `SUNHERD_TOKEN=${token} sunherd agent --server ${new URL("..", location.href).href.replace(/\/$/, "")} --device INVERTER`;

function showToken({ id, token }) {
  tell(`The token of ${id}`, h("p", "It is shown only this once."), copyable(token, "Token"),
    h("p", "Run the agent in the home, with the inverter's address in place of INVERTER:"), copyable(agentCommand(token), "Agent's command"));
}

function siteFields(site, tariffs) {
  const { battery = {}, grid = {} } = site;
  return [
    field("Id", "id", { value: site.id, required: true, readonly: Boolean(site.id), pattern: "[A-Za-z0-9][A-Za-z0-9_.@\\-]{0,63}", help: "Letters, digits and _ . @ -" }),
    field("Name", "name", { value: site.name, maxlength: 500 }),
    zoneField("Time zone", site.timezone ?? localZone(), { required: true }),
    choice("Tariff", "tariff", tariffs.map(({ name }) => name), { value: site.tariff }),
    numberField("Usable capacity, kWh", "capacity_kwh", { value: battery.capacity_kwh, required: true }),
    numberField("Backup reserve, kWh", "min_soc_kwh", { value: battery.min_soc_kwh }),
    numberField("Most charge, kW", "max_charge_kw", { value: battery.max_charge_kw, required: true }),
    numberField("Most discharge, kW", "max_discharge_kw", { value: battery.max_discharge_kw, required: true }),
    numberField("Latitude", "latitude", { value: site.latitude, min: -90, max: 90 }),
    numberField("Longitude", "longitude", { value: site.longitude, min: -180, max: 360 }),
    field("Holidays", "holidays", { value: site.holidays, placeholder: "AU-NSW" }),
    numberField("Export limit, kW", "export_limit_kw", { value: grid.export_limit_kw }),
    field("Region", "region", { value: site.region }),
    field("Tags", "tags", { value: site.tags?.join(" "), placeholder: "With spaces between" }),
    tick("May charge from the grid", "allow_grid_charging", grid.allow_grid_charging ?? true),
    tick("May export from the battery", "allow_battery_export", grid.allow_battery_export ?? true),
    tick("Takes part in events", "opted_in", site.opted_in ?? false),
  ];
}

// What the form does not show is kept, and what it shows empty is cleared.
function siteFrom(values, site) {
  const taken = (...names) => Object.fromEntries(names.map((name) => [name, values[name]]));
  return {
    ...site, ...taken("id", "name", "timezone", "tariff", "latitude", "longitude", "holidays", "region", "opted_in"),
    tags: values.tags?.split(/[\s,]+/).filter(Boolean),
    battery: { ...site.battery, ...taken("capacity_kwh", "min_soc_kwh", "max_charge_kw", "max_discharge_kw") },
    grid: { ...site.grid, ...taken("export_limit_kw", "allow_grid_charging", "allow_battery_export") },
  };
}

export async function editSite(site, done) {
  const tariffs = await getAll("/tariffs").catch((error) => toast(error.message));
  if (!tariffs) return;
  ask(site ? `Change ${site.id}` : "Add a site", siteFields(site ?? {}, tariffs), site ? "Save" : "Add the site", async (values) => {
    if (site) await call("PUT", `/sites/${site.id}`, siteFrom(values, site));
    else showToken(await call("POST", "/sites", siteFrom(values, {})));
    done();
  });
}

export function importSites(done) {
  const columns = h("p.wide", "A CSV or xlsx file with the columns ", h("code", "site, timezone, tariff, capacity_kwh, max_charge_kw, max_discharge_kw"), ", and any other field of a site. All its sites are added, or none.");
  ask("Import sites", [columns, field("File", "file", { type: "file", required: true })], "Import", async ({ file }) => {
    const enrolled = await call("POST", withQuery("data/sites", { file_name: file.name }), file);
    const save = () => download("tokens.csv", ["site,token", ...enrolled.map(({ id, token }) => `${id},${token}`), ""].join("\n"));
    tell(`Added ${count(enrolled.length, "site")}`, h("p", "Their devices' tokens are offered only this once."), button("Download the tokens", save),
      hint("In each home, run:"), copyable(agentCommand("TOKEN"), "Agent's command"));
    done();
  });
}

export function replaceToken(id) {
  confirm(`Replace the token of ${id}?`, "The device stops working until it is given the new one.", "Replace it", async () => showToken(await call("POST", `/sites/${id}/token`)));
}

export function uploadHistory(id, done) {
  const about = h("p.wide", "A meter's or a portal's file fills the hours for which the site has no readings, so that its forecasts start with a history.");
  ask("Upload past readings", [about, field("File", "file", { type: "file", required: true })], "Upload", async ({ file }) => {
    const { stored_hours: hours, notes } = await call("POST", withQuery(`/sites/${id}/history`, { file_name: file.name }), file);
    tell(`Stored ${count(hours, "hour")}`, notes.map((note) => hint(note)));
    done();
  });
}
