// Refreshes the parts marked data-live, and shows a warning when it cannot.
// Without scripts, the style sheet marks the page as out of date by itself.
"use strict";

const period = Number(document.body.dataset.refresh) * 1000;
const liveParts = (page) => [...page.querySelectorAll("[data-live]")];
const ids = (page) => liveParts(page).map((part) => part.id).join();
let updatedAt = Date.now() - performance.now();
let triedAt = updatedAt;
let failed = false;

function show(fresh) {
  if (ids(fresh) !== ids(document)) return location.reload();
  const links = () => [...document.querySelectorAll("[data-live] a")];
  const focused = links().includes(document.activeElement) && document.activeElement.href;
  for (const part of liveParts(fresh)) document.getElementById(part.id).replaceWith(part);
  document.title = fresh.title;
  links().find((link) => link.href === focused)?.focus({ preventScroll: true });
}

async function refresh() {
  const askedAt = (triedAt = Date.now());
  try {
    // Leave any user name and password out of the address, because fetch refuses them.
    const address = location.origin + location.pathname + location.search;
    const response = await fetch(address, { signal: AbortSignal.timeout(period) });
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    failed = !fresh.body.dataset.refresh;
    if (!failed) {
      show(fresh);
      updatedAt = askedAt;
    }
  } catch {
    failed = true;
  }
  mark();
}

// Judge the page's age by the wall clock, because timers stop in a hidden tab and on a sleeping laptop.
function mark() {
  const outdated = failed || Math.abs(Date.now() - updatedAt) > 3 * period;
  document.documentElement.className = outdated ? "scripted behind" : "scripted";
  if (outdated && !document.title.startsWith("Out of date")) document.title = "Out of date · rarewatch";
}

function tick() {
  mark();
  const copying = !getSelection().isCollapsed;
  if (!copying && Math.abs(Date.now() - triedAt) >= period) refresh();
}

setInterval(tick, 1000);
document.addEventListener("visibilitychange", tick);
tick();
