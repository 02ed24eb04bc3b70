// Headless Chromium, for the scripts beside this one.
import { execSync } from "node:child_process";
import { createRequire } from "node:module";

// Unlike `import`, `require` looks in NODE_PATH.
const { chromium } = createRequire(import.meta.url)("playwright-core");

export const launch = () => chromium.launch({ executablePath: execSync("command -v chromium").toString().trim() });
export const textsOf = (page) => async (selector) =>
  (await page.locator(`${selector}:visible`).allInnerTexts()).map((text) => text.replace(/\s+/g, " ").trim());
