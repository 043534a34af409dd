// Studies: upload a meter's file, watch the progress, read the report.

import { address, call, get, getAll, may, withQuery } from "../api.js";
import { banner, button, card, h, heading, hint, link, meter, table, toast } from "../dom.js";
import { ago, percent } from "../format.js";
import { ask, choice, confirm, field, localZone, numberField, tick, zoneField } from "../forms.js";
import { live, paged } from "../live.js";
import { stateBadge } from "../words.js";

const KINDS = { size: "Sizing", analyse: "Analysis" };
const RULES = "unregulated,static-25,static-50,static-75,static-100,dynamic";
const unfinished = ({ state }) => state === "queued" || state === "running";
const progress = (study) => [meter(study.progress, "Progress"), ` ${study.stage || "Waiting its turn"}${study.progress ? `, ${percent(study.progress)}` : ""}`];

const COLUMNS = [
  ["File", (study) => link(`/studies/${study.id}`, study.file_name)],
  ["Study", ({ kind }) => KINDS[kind]],
  ["State", (study) => (study.state === "running" ? progress(study) : stateBadge(study.state))],
  ["By", ({ actor }) => actor, "minor"],
  ["Started", (study) => ago(study.created_at), "number.minor"],
];

export function studiesPage() {
  const none = "No studies yet. A meter's file shows which battery and which tariff would pay.";
  const list = paged((after) => get("/studies", { after, limit: 25 }), ({ items }) => table("Studies", COLUMNS, items, none), ({ items }) => (items.some(unfinished) ? 2 : 30));
  const actions = may("operator") && [button("Analyse a home", () => upload("analyse")), button("Size a battery", () => upload("size"), "primary")];
  return [heading("Studies", null, actions), card(null, list)];
}

function readingFields() {
  const either = (label, name, options) => choice(label, name, [["", "As the file shows"], ...options]);
  return h("details.wide", h("summary", "If the file does not speak for itself"), h("div.fields",
    either("Unit", "unit", ["W", "kW", "Wh", "kWh"]), either("Values", "values", ["interval", "counter"]),
    either("Stamps", "stamps", ["start", "end"]), either("Date order", "date_order", ["day-first", "month-first"]),
    ["Time", "Load", "PV", "Import", "Export"].map((name) => field(`${name} column`, `${name.toLowerCase()}_column`)),
    field("Site", "site", { help: "One home of several" })));
}

async function upload(kind) {
  const tariffs = await getAll("/tariffs").catch((error) => toast(error.message));
  if (!tariffs) return;
  const names = tariffs.map(({ name }) => name).sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const own = kind === "size" ? [
    field("Batteries, kWh", "battery_kwh", { value: "5, 10, 13.5", required: true }),
    field("Panels in all, kW", "pv_kw", { placeholder: "As now" }),
    numberField("Installation", "installation_cost", { value: 500 }),
    tick("Try Sunherd's scheduling, which takes minutes", "scheduled", true),
    h("fieldset.wide.ticks", h("legend", "Tariffs to rank"), names.map((name, index) => tick(name, "tariff", index === 0, name))),
  ] : [
    choice("Tariff", "tariff", names),
    numberField("Battery, kWh", "capacity_kwh", { value: 10, required: true }),
    numberField("Battery, kW", "power_kw", { value: 5, required: true }),
    numberField("Budget", "budget", { value: 15000, required: true }),
  ];
  ask(kind === "size" ? "Size a battery" : "Analyse a home", [
    field("Meter file", "file", { type: "file", required: true, help: "CSV, xlsx, NEM12 or a portal's export" }),
    zoneField("The home's time zone", localZone(), { required: true }),
    numberField("Battery and inverter, per kWh", "battery_cost", { value: 1600, required: true, help: "From a quote; this one is of 2015" }),
    numberField("Panels, per kW", "pv_cost", { value: 1200, required: true }),
    own, readingFields(),
  ], "Start", async ({ file, scheduled, ...options }) => {
    if (options.tariff?.length === 0) throw new Error("Choose at least one tariff.");
    const query = { ...options, file_name: file.name, inverter_cost: 0, strategy: scheduled === false && RULES };
    location.hash = `/studies/${(await call("POST", withQuery(`/studies/${kind}`, query), file)).id}`;
  });
}

export function studyPage(id) {
  return live(() => get(`/studies/${id}`), showStudy, (study) => (unfinished(study) ? 1 : 0));
}

function showStudy(study) {
  const file = (part, name, label) => h("a.button", { href: address(`/studies/${study.id}/${part}`), download: `study-${study.id}.${name}` }, label);
  const remove = () => confirm("Delete this study?", "Its report goes with it.", "Delete the study", async () => {
    await call("DELETE", `/studies/${study.id}`);
    location.hash = "/studies";
  });
  return [
    heading(study.file_name, [stateBadge(study.state), ` ${KINDS[study.kind]}, by ${study.actor}`],
      study.state === "done" && [file("report", "html", "Download report"), file("results", "json", "Download JSON")], may("operator") && button("Delete", remove)),
    study.error && banner("bad", study.error),
    unfinished(study) && card(null, h("p.working", { role: "status" }, progress(study)), hint("You can leave this page. The study goes on.")),
    study.state === "done" && report(study.id),
  ];
}

// The frame grows to its content, so that the page has one scroll bar.
function report(id) {
  const fit = ({ target: frame }) => {
    const root = frame.contentDocument.documentElement;
    new ResizeObserver(() => requestAnimationFrame(() => { frame.style.height = `${root.offsetHeight}px`; })).observe(root);
  };
  return h("iframe", { src: address(`/studies/${id}/report`), title: "Report", sandbox: "allow-same-origin", onload: fit });
}
