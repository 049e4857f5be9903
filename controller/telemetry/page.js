"use strict";
const REFRESH_MS = 2000;
const PATIENCE_MS = 5000;
const lost = document.getElementById("lost");
let heardAt = new Date();

async function refresh() {
  try {
    const reply = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
    const main = fresh.querySelector("#lost + main");
    if (!reply.ok || !main) throw new Error("not the status page");
    document.querySelector("main").replaceWith(main);
    document.title = fresh.title;
    heardAt = new Date();
    lost.hidden = true;
  } catch {
    lost.textContent = `No answer from the daemon since ${heardAt.toLocaleString()}. What follows is out of date.`;
    document.title = "No answer · emsd";
    lost.hidden = false;
  }
  setTimeout(refresh, REFRESH_MS);
}

setTimeout(refresh, REFRESH_MS);
