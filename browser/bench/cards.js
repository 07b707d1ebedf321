// Times a page of cards in Chromium, for `scripts/bench browser`. Reads its task as JSON, and prints the timings.

import { json } from "node:stream/consumers";
import { launchChromium } from "../tests/chromium.js";

const { url, token, view, cards, height, repeats } = await json(process.stdin);

/** Runs in the page. Notes the time at which all cards are there, and each one in view has its line on the screen. */
function watch(cards) {
  window.drawn = new Promise((resolve) => {
    function check() {
      const all = [...document.querySelectorAll(".card")];
      const inView = all.filter((card) => card.getBoundingClientRect().top < innerHeight);
      const hasLine = (card) => card.querySelector("path.line")?.getAttribute("d");
      if (all.length < cards || !inView.every(hasLine)) return requestAnimationFrame(check);
      const readings = Object.fromEntries(
        inView.map((card) => [card.title, card.querySelector(".reading").textContent]),
      );
      // A timer that is set in a frame runs after that frame is painted.
      setTimeout(() => resolve({ milliseconds: performance.now(), readings }));
    }
    requestAnimationFrame(check);
  });
}

const browser = await launchChromium();
try {
  const runs = [];
  for (let run = 0; run < repeats; run++) {
    // A new context has an empty cache.
    const context = await browser.newContext({ baseURL: url, viewport: { width: 1920, height } });
    const headers = { "X-Requested-With": "ctxstore" };
    await context.request.post("/api/v1/session", { headers, data: { token }, failOnStatusCode: true });
    await context.addInitScript(watch, cards);
    const page = await context.newPage();
    await page.goto(`/#/${view}`, { waitUntil: "commit" });
    runs.push(await page.evaluate(() => window.drawn));
    await context.close();
  }
  console.log(JSON.stringify(runs));
} finally {
  await browser.close();
}
