// Prints the sheets that tests/all/sheet.rs wrote.
import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { launch } from "./browser.mjs";

const browser = await launch();
try {
  const page = await browser.newPage();
  for (const file of process.argv.slice(2)) {
    await page.goto(pathToFileURL(file).href);
    const pdf = (await page.pdf({ preferCSSPageSize: true })).toString("latin1");
    const sizes = [...pdf.matchAll(/\/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]/g)];
    const inMillimetres = sizes.map((size) => size.slice(1).map((points) => Math.round((points * 25.4) / 72)));
    assert.deepEqual(inMillimetres, [[210, 297]], file);
    const isCut = (cells) => cells.some((cell) => cell.scrollWidth > cell.clientWidth + 1);
    assert.equal(await page.locator("th, td").evaluateAll(isCut), false, file);
  }
} finally {
  await browser.close();
}
