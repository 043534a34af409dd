// The frame of the console: who is signed in, the navigation, and which page the address names.

import { call, get, may, session, syncClock } from "./api.js";
import { repaintCharts } from "./charts.js";
import { banner, button, empty, fill, h, heading, link, toast } from "./dom.js";
import { field, form } from "./forms.js";
import { adminPage } from "./pages/admin.js";
import { eventPage } from "./pages/event.js";
import { eventsPage, newEventPage } from "./pages/events.js";
import { fleetPage } from "./pages/fleet.js";
import { sitePage } from "./pages/site.js";
import { sitesPage } from "./pages/sites.js";
import { studiesPage, studyPage } from "./pages/studies.js";
import { tariffPage } from "./pages/tariff.js";
import { tariffsPage } from "./pages/tariffs.js";

// Each has a label, the least role, its list, the page of one item, and the page that makes one.
const SECTIONS = {
  fleet: ["Fleet", "viewer", fleetPage],
  sites: ["Sites", "viewer", sitesPage, sitePage],
  events: ["Events", "viewer", eventsPage, eventPage, newEventPage],
  tariffs: ["Tariffs", "viewer", tariffsPage, tariffPage, (query) => tariffPage(query.get("from"), true)],
  studies: ["Studies", "viewer", studiesPage, studyPage],
  admin: ["Admin", "operator", adminPage],
};
const THEMES = ["auto", "light", "dark"];
const [bar, page] = ["bar", "page"].map((id) => document.getElementById(id));
const brand = () => [h("img", { src: "icon.svg", alt: "" }), "Sunherd"];

function useTheme(theme) {
  localStorage.setItem("theme", theme);
  const dark = theme === "dark" || (theme === "auto" && matchMedia("(prefers-color-scheme: dark)").matches);
  document.documentElement.dataset.theme = dark ? "dark" : "light";
  repaintCharts();
}

function themeButton() {
  const label = () => `Theme: ${localStorage.getItem("theme")}`;
  return button(label(), ({ currentTarget }) => {
    useTheme(THEMES[(THEMES.indexOf(localStorage.getItem("theme")) + 1) % THEMES.length]);
    fill(currentTarget, label());
  }, "quiet");
}

function begin(user) {
  session.user = user;
  if (user) syncClock(user.now);
  route();
}

function signInPage() {
  document.title = "Sign in · Sunherd";
  const key = field("Key", "key", { type: "password", required: true, autocomplete: "current-password", help: "Printed when the service first starts, or made by an admin." });
  const account = h("input", { hidden: true, autocomplete: "username", value: "Sunherd" }); // For password managers.
  fill(page, h("section.card.sign-in", h("h1.brand", brand()), form([account, key], "Sign in", async (values) => begin(await call("POST", "session", values)))));
  key.querySelector("input").focus();
}

function showBar(current) {
  const links = Object.entries(SECTIONS).filter(([, [, role]]) => may(role))
    .map(([name, [label]]) => h("a", { href: `#/${name}`, "aria-current": name === current && "page" }, label));
  const signOut = () => call("DELETE", "session").then(() => begin(null), (error) => toast(error.message));
  fill(bar,
    button("Skip to the page", () => page.focus(), "skip"),
    h("a.brand", { href: "#/fleet" }, brand()),
    h("nav", { "aria-label": "Sections" }, links),
    h("div.account", h("span.hint", `${session.user.name} · ${session.user.role}`), themeButton(), button("Sign out", signOut, "quiet")));
}

function pageFor(section, item, query) {
  const [, role, list, one, create] = Object.hasOwn(SECTIONS, section) ? SECTIONS[section] : [];
  const build = item === "+" ? create : item ? one : list;
  if (!build || !/^(\+|\w[\w.@-]*)?$/.test(item)) return [heading("Not found"), empty("There is no such page. ", link("/fleet", "Go to the fleet."))];
  if (!may(item === "+" ? "operator" : role)) return [heading("Not allowed"), empty(`Your key's role is ${session.user.role}, which cannot open this page.`)];
  return item && item !== "+" ? build(item) : build(query);
}

function route() {
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  bar.hidden = !session.user;
  if (!session.user) return signInPage();
  const [path, query] = location.hash.slice(1).split("?");
  const [, section, item = ""] = (path || "/").split("/");
  showBar(section || "fleet");
  fill(page, pageFor(section || "fleet", item, new URLSearchParams(query)));
  page.focus({ preventScroll: true });
  scrollTo(0, 0);
}

session.onEnd = () => { begin(null); toast("Your session has ended."); };
addEventListener("hashchange", route);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => useTheme(localStorage.getItem("theme")));
useTheme(localStorage.getItem("theme") ?? "auto");
get("session").then(begin, (error) => fill(page, banner("bad", error.message, button("Try again", () => location.reload()))));
