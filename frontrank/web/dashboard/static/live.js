// Keeps the parts marked data-live up to date, on the pages that have a Live switch.
"use strict";

const live = document.getElementById("live");

function isInUse(part) {
  const selection = getSelection();
  return (
    part.contains(document.activeElement) ||
    (!selection.isCollapsed && selection.containsNode(part, true))
  );
}

async function refresh() {
  const response = await fetch(location.href, { redirect: "manual" });
  // Only the way to the sign-in page leads away from a live one.
  const hasEnded = response.type === "opaqueredirect";
  document.getElementById("ended").hidden = !hasEnded;
  if (hasEnded) return;
  if (!response.ok) throw new Error(response.statusText);
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  if (!live.checked) return; // It was switched off while the response was on its way.
  for (const part of document.querySelectorAll("[data-live]")) {
    const next = fresh.getElementById(part.id);
    if (next && !isInUse(part) && !next.isEqualNode(part)) part.replaceWith(next);
  }
}

async function tick() {
  const start = performance.now();
  if (live.checked && !document.hidden) {
    const isCut = await refresh().then(() => false, () => true);
    document.getElementById("cut").hidden = !isCut;
  }
  // On a large crawl a response takes a while, and an open tab must not keep the server busy.
  setTimeout(tick, Math.max(2000, 10 * (performance.now() - start)));
}

if (live) {
  live.parentElement.hidden = false;
  setTimeout(tick, 2000);
}

// On a phone the rows of links scroll sideways, and the current one may be out of sight.
for (const link of document.querySelectorAll("nav [aria-current]")) {
  const row = link.parentElement;
  row.scrollLeft = link.offsetLeft - row.offsetLeft - (row.clientWidth - link.clientWidth) / 2;
}
