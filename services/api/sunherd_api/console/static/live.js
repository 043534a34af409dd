// A part of a page that loads its own data, says so meanwhile, and keeps itself fresh.

import { banner, button, fill, h } from "./dom.js";

const FOCUSABLE = "a, button, input, select, summary, [tabindex]";

// `every` is in seconds, or a function of the data that gives seconds, or nothing to stop.
export function live(load, render, every = 0) {
  const content = h("div.live", h("p.loading", { role: "status" }, "Loading…"));
  const trouble = h("div.live");
  const element = h("div.live", { "aria-busy": "true" }, trouble, content);
  let shown, timer, newest = 0;

  function show(data) {
    const focused = [...content.querySelectorAll(FOCUSABLE)].indexOf(document.activeElement);
    fill(content, render(data));
    content.querySelectorAll(FOCUSABLE)[focused]?.focus({ preventScroll: true });
  }

  element.refresh = async () => {
    const request = ++newest;
    let seconds = every ? 15 : 0;
    clearTimeout(timer);
    const outcome = await load().then((data) => ({ data }), (error) => ({ error }));
    if (request !== newest) return;
    if (outcome.error) {
      const stale = shown ? " What is shown may be out of date." : "";
      fill(trouble, banner("bad", h("span", { role: "alert" }, outcome.error.message + stale), button("Try again", element.refresh)));
      if (!shown) fill(content);
    } else {
      fill(trouble);
      if (shown !== JSON.stringify(outcome.data)) show(outcome.data);
      shown = JSON.stringify(outcome.data);
      seconds = typeof every === "function" ? every(outcome.data) : every;
    }
    element.removeAttribute("aria-busy");
    const tick = () => element.isConnected && (document.hidden ? (timer = setTimeout(tick, 1000)) : element.refresh());
    if (seconds) timer = setTimeout(tick, seconds * 1000);
  };
  element.refresh();
  return element;
}

// A list a page at a time. `load` takes the cursor.
export function paged(load, render, every = 0) {
  let cursors = [null];
  const turn = (change) => () => { change(); list.refresh(); };
  const list = live(
    async () => ({ ...(await load(cursors.at(-1))), number: cursors.length }),
    (page) => [
      render(page),
      (page.next || page.number > 1) && h("nav.pager", { "aria-label": "Pages" },
        h("button", { type: "button", "aria-disabled": String(page.number === 1), onclick: turn(() => { cursors.length = Math.max(page.number - 1, 1); }) }, "Previous"),
        h("span", `Page ${page.number}`),
        h("button", { type: "button", "aria-disabled": String(!page.next), onclick: turn(() => { if (page.next) cursors[page.number] = page.next; }) }, "Next")),
    ],
    every,
  );
  list.restart = turn(() => { cursors = [null]; });
  return list;
}
