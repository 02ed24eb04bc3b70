// Reads the report of a patient with two lines, which tests/all/page.rs wrote.
import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { launch, textsOf } from "./browser.mjs";

const browser = await launch();
try {
  const page = await browser.newPage();
  await page.goto(pathToFileURL(process.argv[2]).href);
  const shown = textsOf(page);
  const drawn = (selector) => page.locator(`details > div:first-of-type svg ${selector}`).allTextContents();

  assert.deepEqual(await shown("#readiness li"), ["unknown neutrophils >= 1.5 10*9/L", "unknown diarrhea <= grade 1", "overdue magnesium"]);
  assert.deepEqual(await shown("#regimens h3"), ["CARBO N = 1", "NIVO N = 1"]);
  assert.deepEqual(await shown("#regimens [data-grade]"), [
    "Platelet count decreased 0 0 1 0 0 1 (100%) 1 (100%)",
    "Platelet count decreased 3 (1)",
    "Platelet count decreased 0 0 0 1 0 1 (100%) 1 (100%)",
    "Platelet count decreased 4 (1) 2 (1)",
  ]);
  assert.deepEqual(await shown("details .by-cycle tbody tr"), ["Platelet count decreased 4 2 3"]);
  assert.deepEqual(await drawn(".marker"), ["line 1, NIVO", "line 2, CARBO", "C1", "C2", "C1", "nivolumab", "carboplatin"]);
  assert.equal((await drawn(".dose")).length, 3);
} finally {
  await browser.close();
}
