// Forms and dialogs. A failure is shown in place, and what was typed is kept.

import { banner, button, fill, h } from "./dom.js";

export function field(label, name, { help, ...attributes } = {}) {
  return h("label", h("span", label), h("input", { name, ...attributes }), help && h("small", help));
}

export const numberField = (label, name, attributes = {}) => field(label, name, { type: "number", step: "any", min: 0, ...attributes });

// Each option is a value, or a value and its label.
export function choice(label, name, options, { value, ...attributes } = {}) {
  const items = options.map((option) => [option].flat()).map(([key, text]) => h("option", { value: key, selected: key === value }, text ?? key));
  return h("label", h("span", label), h("select", { name, "aria-label": label, ...attributes }, items));
}

export const tick = (label, name, checked, value) => h("label.tick", h("input", { type: "checkbox", name, checked, value }), h("span", label));

export const localZone = () => Intl.DateTimeFormat().resolvedOptions().timeZone;

export function zoneField(label, value, attributes = {}) {
  const zones = h("datalist", { id: "zones" }, Intl.supportedValuesOf("timeZone").map((zone) => h("option", { value: zone })));
  return [field(label, "timezone", { value, list: "zones", autocomplete: "off", ...attributes }), zones];
}

// Empty fields are left out. Ticks that have a value of their own make a list.
export function valuesOf(container) {
  const values = {};
  for (const input of container.querySelectorAll("[name]")) {
    if (input.type === "checkbox" && input.hasAttribute("value")) values[input.name] = [...(values[input.name] ?? []), ...(input.checked ? [input.value] : [])];
    else if (input.type === "checkbox") values[input.name] = input.checked;
    else if (input.type === "file") values[input.name] = input.files[0];
    else if (input.value.trim() !== "") values[input.name] = input.type === "number" ? Number(input.value) : input.value.trim();
  }
  return values;
}

export function form(fields, action, submit, { kind = "primary", beside = [] } = {}) {
  const trouble = h("div", { role: "alert" });
  const send = h(`button.${kind}`, { type: "submit" }, action);
  const element = h("form", h("div.fields", fields), trouble, h("div.actions", beside, send));
  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (send.ariaDisabled === "true") return;
    send.ariaDisabled = "true";
    fill(trouble);
    try {
      await submit(valuesOf(element), element);
    } catch (error) {
      fill(trouble, banner("bad", error.message));
    }
    send.ariaDisabled = "false";
  });
  return element;
}

export function dialog(title, build) {
  const element = h("dialog", { "aria-label": title, onclose: () => element.remove() });
  fill(element, h("h2", title), build(() => element.close()));
  document.body.append(element);
  element.showModal();
}

export function ask(title, fields, action, submit, kind = "primary") {
  dialog(title, (close) => form(fields, action, async (values) => { await submit(values); close(); }, { kind, beside: button("Cancel", close) }));
}

export const confirm = (title, words, action, submit) => ask(title, h("p.wide", words), action, submit, "danger");
export const tell = (title, ...content) => dialog(title, (close) => [content, h("div.actions", button("Done", close, "primary"))]);
