// The fleet-wide return to automatic, and for an admin, keys and the audit log.

import { call, get, may, session } from "../api.js";
import { badge, button, copyable, h, heading, table, wideCard } from "../dom.js";
import { count, moment } from "../format.js";
import { ask, choice, confirm, field, tell } from "../forms.js";
import { live, paged } from "../live.js";
import { capital } from "../words.js";

const ROLES = [["viewer", "Viewer: reads"], ["operator", "Operator: also commands"], ["admin", "Admin: also manages keys"]];
const DETAIL_LENGTH = 120;

export function adminPage() {
  const audit = may("admin") && paged((after) => get("/audit", { after, limit: 25 }), showAudit, 30);
  const refreshing = (part) => () => [part(), audit].forEach((each) => each && each.refresh());
  const control = live(() => get("/fleet"), (fleet) => showControl(fleet, refreshing(() => control)), 15);
  const keys = may("admin") && paged((after) => get("/keys", { after, limit: 25 }), (page) => showKeys(page, refreshing(() => keys)));
  return [heading("Administration"), h("div.columns", wideCard("Return to automatic", control), keys && wideCard("Keys", keys), audit && wideCard("Audit log", audit))];
}

function showControl({ sites, stopped_since: since, stop_reason: reason }, done) {
  const stop = () => ask("Return the whole fleet to automatic?", [
    h("p.wide", `This empties the schedules of ${count(sites, "site")} now, with their overrides and events, until someone resumes the fleet.`),
    field("Reason", "reason", { required: true, maxlength: 500 }),
  ], "Return every home to automatic", (values) => call("PUT", "/fleet/automatic", values).then(done), "danger");
  const resume = () => confirm("Resume the fleet?", "Commands return within five minutes.", "Resume", () => call("DELETE", "/fleet/automatic").then(done));
  if (since) return h("div.row", h("p", badge("Stopped", "warn"), ` Every home has been in automatic since ${moment(since)}${reason ? `: ${reason}` : "."}`), button("Resume the fleet", resume, "primary"));
  return h("div.row", h("p", badge("Running", "good"), " In an emergency, hand every battery back to its own inverter."), button("Stop the fleet", stop, "danger"));
}

function showKeys({ items }, done) {
  const create = () => ask("New key", [field("Name", "name", { required: true, maxlength: 500 }), choice("Role", "role", ROLES)], "Create the key", async (values) => {
    tell("The new key", h("p", "It is shown only this once."), copyable((await call("POST", "/keys", values)).key, "Key"));
    done();
  });
  const revoke = ({ id, name }) => () => confirm(`Revoke ${name}?`,
    id === session.user.key ? "This is your own key: you will be signed out." : "It stops working at once, and so do its sessions.", "Revoke the key", () => call("DELETE", `/keys/${id}`).then(done));
  return [
    table("Keys", [
      ["Name", ({ name }) => name], ["Role", ({ role }) => capital(role)], ["Created", (key) => moment(key.created_at), "minor"],
      ["Access", (key) => (key.revoked_at ? badge("Revoked") : button("Revoke", revoke(key), "quiet")), "number"],
    ], items),
    h("div.actions", button("New key", create)),
  ];
}

function showAudit({ items }) {
  const detail = (text) => (text.length > DETAIL_LENGTH ? h("details", h("summary", `${text.slice(0, DETAIL_LENGTH / 2)}…`), text) : text);
  return table("Audit log", [
    ["When", ({ at }) => moment(at)], ["Who", ({ actor }) => actor], ["Action", ({ action }) => capital(action)],
    ["Subject", ({ subject }) => subject], ["Detail", (entry) => detail(entry.detail), "minor"],
  ], items, "Nothing has been changed yet.");
}
