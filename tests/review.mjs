// Works the review screen that tests/all/review.rs serves: node review.mjs PHASE SCREEN_URL PROVIDER_URL FHIR_URL
import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { launch, textsOf } from "./browser.mjs";

const [phase, screen, provider, fhir] = process.argv.slice(2);
const axe = createRequire(import.meta.url)("axe-core");
const browser = await launch();
const complaints = [];

async function newPage() {
  const page = await (await browser.newContext()).newPage();
  page.setDefaultTimeout(90000);
  // The provider's own pages would fetch a font.
  await page.route((url) => url.hostname !== "127.0.0.1", (route) => route.abort());
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on("console", (message) => /Content Security Policy/.test(message.text()) && complaints.push(message.text()));
  return page;
}

async function signIn(page, name) {
  await page.locator("[name=login]").fill(name);
  await page.locator("[name=password]").fill("any");
  await page.getByRole("button", { name: "Sign-in" }).click();
  await page.getByRole("button", { name: "Continue" }).click();
  await page.waitForURL(`${screen}**`, { waitUntil: "load" }).catch(() => assert.fail(page.url()));
}

async function asClinician(path = "") {
  const page = await newPage();
  await page.goto(screen + path);
  await isAccessible(page);
  await page.getByRole("link", { name: "Sign in" }).click();
  await signIn(page, "clinician");
  return page;
}

async function isAccessible(page) {
  await page.evaluate(axe.source);
  for (const width of [1280, 820]) {
    await page.setViewportSize({ width, height: 900 });
    const { violations } = await page.evaluate("axe.run()");
    const serious = violations.filter(({ impact }) => ["serious", "critical"].includes(impact));
    assert.deepEqual(serious.map(({ id, nodes }) => `${id}: ${nodes[0].html}`), [], page.url());
    assert.ok(await page.evaluate("document.documentElement.scrollWidth <= innerWidth"), `${page.url()} is wider than ${width}`);
  }
}

const shows = (page, selector, text) => page.locator(selector).filter({ hasText: text }).first().waitFor();

async function press(page, locator) {
  await Promise.all([page.waitForEvent("load"), locator.click()]);
}

async function putPlatelets(id, value) {
  const body = JSON.stringify({
    resourceType: "Observation", id, status: "final", subject: { reference: "Patient/q" }, effectiveDateTime: new Date().toISOString(),
    code: { coding: [{ system: "http://loinc.org", code: "777-3" }] }, valueQuantity: { value, unit: "10*9/L" },
  });
  assert.ok((await fetch(`${fhir}/Observation/${id}`, { method: "PUT", body, headers: { "content-type": "application/fhir+json" } })).ok);
}

async function work() {
  const page = await asClinician();
  await shows(page, "#questions .row", /Ann Sample.*1 could be 2.*Hypokalemia/s);
  await press(page, page.locator("#questions").getByRole("button", { name: "Yes" }));
  await shows(page, "#events .row", /Grade 2\s*Hypokalemia/);

  // It keeps itself current, but moves nothing under someone who types.
  await page.getByLabel("Select Hypokalemia").check();
  await putPlatelets("live", 40);
  await shows(page, "#awaited .row", /見本 花子.*Grade 3/s);
  await page.locator("#comment-p").fill("Rang <b>the ward</b>");
  await putPlatelets("worse", 10);
  await page.locator("#flags-changed button").click();
  await shows(page, "#awaited .row", /見本 花子.*Grade 4/s);
  await press(page, page.locator("#awaited .row", { hasText: "Ann Sample" }).getByRole("button"));
  await shows(page, "#heeded", "Rang <b>the ward</b>");
  await page.getByRole("searchbox").fill("みほん");
  await page.locator("#heeded").waitFor({ state: "detached" });
  assert.deepEqual([await textsOf(page)("#everyone .who a"), new URL(page.url()).search], [["見本 花子"], ""]);

  await page.goto(`${screen}/patients/p`);
  await page.locator("#course svg .point").first().waitFor();
  await press(page, page.locator("#events").getByRole("link", { name: "Platelet count decreased" }));
  for (const label of ["Set grade 3", "Probable", "Serious", "Hospitalization, new or prolonged", "Lasting or significant disability"]) {
    await page.getByLabel(label, { exact: true }).check();
  }
  await page.getByLabel("Reason").fill("Clumps on the smear");
  await page.getByLabel("Action taken").selectOption("dose-reduced");
  await press(page, page.getByRole("button", { name: "Save" }));
  await page.getByLabel("Select Hypokalemia").check();
  await press(page, page.getByRole("button", { name: "Confirm the selected grades" }));
  await page.locator(".result", { hasText: "sodium 118" }).locator("summary").click();
  await page.locator(".result[open]").getByRole("textbox").fill("Drawn above the drip");
  await press(page, page.getByRole("button", { name: "Mark as spurious" }));

  // The form has diarrhea, vomiting and nausea, and no grade 5.
  await page.goto(`${screen}/patients/p/symptoms`);
  await page.keyboard.type("052");
  await shows(page, "[data-term=vomiting]", "no such grade");
  await page.locator("[data-term=vomiting] [value='']").click();
  await shows(page, "[data-term=nausea] output", "2");
  await page.getByLabel("Another symptom").fill("Headache");
  await press(page, page.getByRole("button", { name: "Add" }));
  await page.locator("[data-term=headache] input:focus").waitFor();
  await page.keyboard.type("1");
  await Promise.all([page.waitForEvent("load"), page.keyboard.press("Enter")]);
  await shows(page, "#events", "Headache");

  const launched = await newPage();
  await launched.goto(`${screen}/launch?iss=${provider}/fhir&launch=q`);
  await signIn(launched, "clinician");
  await shows(launched, "h1", "見本 花子");
  await press(launched, launched.locator("#events").getByRole("link", { name: "Judge" }));
  await launched.getByLabel("Confirm grade 4").check();
  await launched.getByLabel("Not serious").check();
  await press(launched, launched.getByRole("button", { name: "Save" }));
  assert.equal((await launched.goto(`${screen}/patients/p`)).status(), 403);

  const own = await newPage();
  await own.goto(`${screen}/launch?iss=${provider}/fhir&launch=p`);
  await signIn(own, "patient");
  await shows(own, "main", "This screen is for clinicians");
}

async function lookAgain() {
  const page = await asClinician("/patients/p");
  await shows(page, "#flags", "Rang <b>the ward</b>");
  await shows(page, "#entries", "Drawn above the drip");
  const events = (await textsOf(page)("#events .row")).join("\n");
  assert.match(events, /3 Platelet count decreased Confirmed clinician .*Probable · Serious; Hospitalization.*disability · Dose reduced/);
  assert.match(events, /2 Hypokalemia Confirmed clinician/);
  assert.match(events, /2 Nausea Not confirmed/);
  assert.doesNotMatch(events, /Hyponatremia/);

  const event = await page.locator("#events a").first().getAttribute("href");
  for (const lang of ["ja", "en"]) {
    for (const path of ["", "/patients/p", "/patients/p/symptoms", "/patients/p/sheet", event.replace("/review", "")]) {
      await page.goto(`${screen}${path}?lang=${lang}`);
      await page.evaluate("document.querySelectorAll('details').forEach((one) => (one.open = true))");
      await isAccessible(page);
    }
  }
  await page.goto(screen);
  await press(page, page.getByRole("button", { name: "Confirm the selected grades" }));
  await shows(page, ".problem", "Nothing was chosen");
  await isAccessible(page);

  await page.goto(screen);
  await page.context().setOffline(true);
  await shows(page, "#offline", "NOT being kept current");
  await page.context().setOffline(false);
  await page.context().clearCookies();
  await shows(page, "main", "You are not signed in");
}

try {
  await { work, lookAgain }[phase]();
  assert.deepEqual(complaints, []);
} finally {
  await browser.close();
}
