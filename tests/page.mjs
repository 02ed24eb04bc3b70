// Works the report that tests/all/page.rs wrote, in headless Chromium.
import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { launch, textsOf } from "./browser.mjs";

const browser = await launch();
try {
  const page = await browser.newPage();
  const [requests, errors] = [[], []];
  page.on("request", (request) => requests.push(request.url()));
  page.on("pageerror", (error) => errors.push(error.message));
  page.on("console", (message) => errors.push(message.text()));
  const url = pathToFileURL(process.argv[2]).href;
  await page.goto(url);
  const shown = textsOf(page);
  const flagged = () => shown("#flags tbody td:nth-child(2)");

  assert.deepEqual(await flagged(), ["Patient/woman", "Patient/p"]);
  assert.deepEqual(await shown("#incidence [data-grade]"), [
    "Platelet count decreased 0 1 0 1 0 2 (50%) 1 (25%)",
    "Neutrophil count decreased 0 0 0 1 0 1 (25%) 1 (25%)",
    "Hypokalemia 1 0 0 0 0 1 (25%) 0 (0%)",
  ]);
  assert.deepEqual(await shown("#review tbody td:nth-child(5)"), ["Has signs or symptoms?"]);

  await page.selectOption("#least", "4");
  assert.deepEqual(await flagged(), ["Patient/woman"]);
  assert.deepEqual(await shown("#incidence .class"), ["Investigations"]);
  assert.deepEqual(await shown("#review .none"), ["Nothing matches the filter."]);
  await page.selectOption("#least", "0");
  await page.fill("#search", "PLATELET patient/p");
  assert.deepEqual(await flagged(), ["Patient/p"]);
  assert.equal((await shown("details")).length, 1);

  // By keyboard: the plot's second point is the count of 20.
  await page.locator("details:visible .plots svg").focus();
  await page.keyboard.press("ArrowRight");
  assert.match((await shown(".why"))[0], /^4 Platelet count decreased 2026-01-12 08:00 · Observation\/b .*platelets 20 .*grade 4: < 25/);
  assert.deepEqual(await page.locator("details:visible .plots .marker").allTextContents(), ["Start of treatment", "baseline"]);

  await page.fill("#search", "onerror");
  await page.locator("details:visible .point").hover();
  assert.match((await shown(".why"))[0], /Observation\/<\/script><img src=x/);
  assert.equal(await page.title(), "Toxicity report");

  await page.emulateMedia({ media: "print" });
  assert.deepEqual(await shown("nav"), []);
  assert.deepEqual([requests.filter((request) => !request.startsWith("data:")), errors], [[url], []]);
} finally {
  await browser.close();
}
