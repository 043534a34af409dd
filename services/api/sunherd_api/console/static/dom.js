// Building blocks. Text only ever enters the page as text nodes.

export function h(spec, ...children) {
  const [tag, ...classes] = spec.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.entries(value).forEach((pair) => element.style.setProperty(...pair));
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child !== false && child != null && child !== ""));
  return element;
}

export const link = (path, ...content) => h("a", { href: `#${path}` }, content);
export const button = (label, onclick, kind = "") => h(`button.${kind}`, { type: "button", onclick }, label);
export const badge = (text, tone = "") => h(`span.badge.${tone}`, text);
export const empty = (...content) => h("p.empty", content);
export const hint = (...content) => h("p.hint", content);
export const banner = (tone, ...content) => h(`div.banner.${tone}`, content);
export const card = (title, ...content) => h("section.card", title && h("h2", title), content);
export const wideCard = (title, ...content) => h("section.card.wide", title && h("h2", title), content);

export function heading(title, subtitle, ...actions) {
  document.title = `${title} · Sunherd`;
  return h("div.heading", h("div", h("h1", title), subtitle && h("p.hint", subtitle)), h("div.actions", actions));
}

export function tile(label, value, detail, colour = "") {
  return h(`div.tile.${colour}`, h("span.label", label), h("strong", value), h("span.hint", detail));
}

export const meter = (share, label) => h("progress", { value: Number.isFinite(share) ? share : 0, max: 1, "aria-label": label });
export const facts = (pairs) => h("dl", pairs.filter(Boolean).map(([name, value]) => [h("dt", name), h("dd", value)]));

// Each column is a heading, a function of the row, and optionally "number" or "minor" (hidden on a phone).
export function table(label, columns, rows, ifEmpty) {
  if (!rows.length) return empty(ifEmpty);
  const head = h("tr", columns.map(([name, , kind = ""]) => h(`th.${kind}`, { scope: "col" }, name)));
  const body = rows.map((row) => h("tr", columns.map(([, cell, kind = ""]) => h(`td.${kind}`, cell(row)))));
  return h("div.scroll", { tabindex: 0, role: "region", "aria-label": label }, h("table", h("thead", head), h("tbody", body)));
}

let toastTimer;
export function toast(text) {
  const element = fill(document.getElementById("toast"), text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => fill(element), 5000);
}

export function copyable(text, label) {
  const box = h("pre", { tabindex: 0, "aria-label": label }, text);
  const copy = async () => {
    getSelection().selectAllChildren(box);
    await navigator.clipboard?.writeText(text).then(() => toast("Copied."), () => toast("Selected: copy it with the keyboard."));
  };
  return h("div.copyable", box, button("Copy", copy));
}

export function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
