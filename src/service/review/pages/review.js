// Keeps a page of the review screen current, and speeds up its forms. Every form also works without it.
/* global add, drawCourse */

const PAUSE = 5000;
/** Just after a save, when a new grade may still be on its way. */
const SHORT_PAUSE = 1000;
const TIMEOUT = 15000;
/** Nothing moves under a pointer that has just moved, or a click might answer for the wrong patient. */
const POINTER_RESTS = 1500;

/** @type {(id: string, page?: Document) => HTMLElement | null} */
const byId = (id, page = document) => page.getElementById(id);
/** @type {(form: HTMLFormElement, submitter?: HTMLElement | null) => URLSearchParams} */
const fieldsOf = (form, submitter) => new URLSearchParams([...new FormData(form, submitter)].map(([name, value]) => [name, String(value)]));

/** @type {(page: Document) => string} */
const userOf = (page) => page.querySelector(".top .user")?.getAttribute("data-name") ?? "";

/** @type {(control: Element) => boolean} */
function isTypedInto(control) {
  if (control instanceof HTMLInputElement && ["checkbox", "radio"].includes(control.type)) return control.checked !== control.defaultChecked;
  return (control instanceof HTMLInputElement || control instanceof HTMLTextAreaElement) && control.value !== control.defaultValue;
}

/** @type {(part: ParentNode) => HTMLInputElement[]} */
const typedIn = (part) => /** @type {HTMLInputElement[]} */ ([...part.querySelectorAll("input, textarea")].filter(isTypedInto));

/** The parts of a page in which a change is urgent. */
const FLAGS = ["awaited", "flags"];
/** Where the worklist's filter waits, while a form is sent. */
const KEPT_FILTER = "toxgrade-filter";

/**
 * Puts a newer part in place of an older one. A tick is kept only for the same version of an event, as its id says.
 * @type {(old: Element, fresh: Element) => void}
 */
function swap(old, fresh) {
  const [typed, opened, focused] = [typedIn(old), [...old.querySelectorAll("details[open]")], document.activeElement?.id];
  old.replaceWith(fresh);
  for (const { id, value, checked } of typed) Object.assign(byId(id) ?? {}, { value, checked });
  for (const { id } of opened) byId(id)?.setAttribute("open", "");
  fresh.querySelectorAll("[data-course]").forEach(drawCourse);
  if (focused) byId(focused)?.focus({ preventScroll: true });
}

/**
 * Brings each part of a page up to date, and returns the ids of those that had to wait. `shown` has each one's markup.
 * @type {(live: Element, fresh: Element, shown: Map<string, string>, mustWait: (part: Element) => boolean) => string[]}
 */
function update(live, fresh, shown, mustWait) {
  const parts = [...fresh.children];
  const gone = [...live.children].filter((old) => parts.every((part) => part.id !== old.id));
  const waiting = gone.filter(mustWait).map((old) => old.id);
  gone.filter((old) => !mustWait(old)).forEach((old) => old.remove());
  /** @type {Element | null} */
  let before = null;
  for (const part of parts) {
    const [old, markup] = [byId(part.id), part.outerHTML];
    const isNews = !old || shown.get(part.id) !== markup;
    if (isNews && mustWait(old ?? document.createElement("div"))) waiting.push(part.id);
    else if (isNews) {
      shown.set(part.id, markup);
      swap(old ?? live.insertBefore(document.createElement("div"), before ? before.nextSibling : live.firstChild), part);
    }
    before = byId(part.id) ?? before;
  }
  return waiting;
}

function keepCurrent() {
  const filter = /** @type {HTMLFormElement | null} */ (byId("filter"));
  const shown = new Map([...(byId("live")?.children ?? [])].map((part) => [part.id, part.outerHTML]));
  let [search, turn] = [filter ? fieldsOf(filter).get("q") ?? "" : "", 0];
  let [lastPointed, isActive, hurriedUntil] = [0, false, document.querySelector("p.done") ? Date.now() + 8000 : 0];

  /** @type {(isAskedFor: boolean) => Promise<Response | null>} */
  const ask = (isAskedFor) => {
    /** @type {Record<string, string>} */
    const headers = { "x-refresh": (!isAskedFor && byId("live")?.dataset.stamp) || "none", "x-search": `q=${encodeURIComponent(search)}` };
    if (isActive || isAskedFor) headers["x-active"] = "1";
    isActive = false;
    return fetch(location.href, { headers, signal: AbortSignal.timeout(TIMEOUT) }).catch(() => null);
  };

  /** @type {(page: Document, isAskedFor: boolean) => void} */
  const show = (page, isAskedFor) => {
    for (const [old, fresh] of ["polled", "behind"].map((id) => [byId(id), byId(id, page)])) {
      if (old && fresh && old.innerHTML !== fresh.innerHTML) old.replaceChildren(...fresh.childNodes);
    }
    const [old, fresh] = [byId("live"), byId("live", page)];
    if (!old || !fresh) return;
    const isPointing = document.hasFocus() && Date.now() - lastPointed < POINTER_RESTS;
    // A form must go on saying what the person saw, so they are told of a change to it and not given that.
    const waiting = update(old, fresh, shown, (part) => !isAskedFor && (isPointing || typedIn(part).length > 0));
    const isUrgent = waiting.some((id) => FLAGS.includes(id));
    byId("flags-changed")?.toggleAttribute("hidden", !isUrgent);
    byId("changed")?.toggleAttribute("hidden", isUrgent || waiting.length === 0);
    document.title = page.title;
    if (waiting.length === 0) old.dataset.stamp = fresh.dataset.stamp ?? "";
  };

  const refresh = async (isAskedFor = false) => {
    const own = ++turn;
    const response = await ask(isAskedFor);
    const text = await response?.text().catch(() => "");
    if (own !== turn) return;
    const page = response?.ok && text ? new DOMParser().parseFromString(text, "text/html") : null;
    // A launch in another tab leads away from this page, which must not pass that patient's page off as its own.
    const isLedAway = Boolean(response?.redirected) && response?.url !== location.href;
    const isAnothers = Boolean(page && userOf(page) && userOf(page) !== userOf(document));
    const isShutOut = [401, 403, 404].includes(response?.status ?? 0) || (isAnothers && !isLedAway);
    byId("live")?.toggleAttribute("hidden", isLedAway);
    // Nobody's data stays on a screen that was left alone.
    if (isShutOut && typedIn(document.querySelector("#live, #symptoms, .judgement") ?? document).length === 0) return location.replace(location.pathname);
    byId("signed-out")?.toggleAttribute("hidden", !isShutOut && !isLedAway);
    byId("offline")?.toggleAttribute("hidden", isShutOut || isLedAway || page !== null);
    if (page && !isShutOut && !isLedAway) show(page, isAskedFor);
  };

  const next = () => setTimeout(() => refresh().finally(next), Date.now() < hurriedUntil ? SHORT_PAUSE : PAUSE);
  next();
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
  document.addEventListener("keydown", () => (isActive = true));
  for (const kind of ["pointermove", "pointerdown"]) document.addEventListener(kind, () => ([lastPointed, isActive] = [Date.now(), true]));
  for (const id of ["changed", "flags-changed"]) byId(id)?.addEventListener("click", () => refresh(true));

  /** @type {(event: Event) => void} */
  const applyFilter = (event) => {
    if (!filter) return;
    if (event instanceof SubmitEvent) event.preventDefault();
    const fields = fieldsOf(filter, event instanceof SubmitEvent ? event.submitter : null);
    // A name stays out of the URL, and so out of the history and of any proxy's log.
    search = fields.get("q") ?? "";
    history.replaceState(null, "", `?${new URLSearchParams([...fields].filter(([name, value]) => name !== "q" && value))}`);
    refresh(true);
  };
  filter?.addEventListener("input", applyFilter);
  filter?.addEventListener("submit", applyFilter);
  const kept = filter ? sessionStorage.getItem(KEPT_FILTER) : null;
  if (!filter || kept === null) return;
  sessionStorage.removeItem(KEPT_FILTER);
  if (!document.querySelector("p.done")) return;
  for (const [name, value] of new URLSearchParams(kept)) Object.assign(filter.elements.namedItem(name) ?? {}, { value });
  filter.dispatchEvent(new Event("input"));
}

/** @type {(form: HTMLFormElement) => void} */
function speedUpSymptoms(form) {
  const rows = /** @type {HTMLElement[]} */ ([...form.querySelectorAll("[data-term]")]);
  /** @type {(row: Element | undefined, selector: string) => HTMLInputElement | null} */
  const key = (row, selector) => row?.querySelector(`.keys ${selector}`) ?? null;
  let turn = 0;
  const preview = async () => {
    const own = ++turn;
    const response = await fetch(`${location.pathname}/preview`, { method: "POST", body: fieldsOf(form) }).catch(() => null);
    /** @type {Record<string, {grade?: number, text: string}>} */
    const previews = response?.ok ? await response.json() : {};
    if (own !== turn) return;
    for (const row of rows) {
      const [output, { grade, text } = { text: "" }] = [row.querySelector("output"), previews[row.dataset.term ?? ""]];
      if (!output) continue;
      output.replaceChildren();
      if (grade !== undefined) add(output, "span", { class: `grade g${grade}` }, String(grade));
      add(output, "span", { class: "count" }, ` ${text}`);
    }
  };
  /** @type {(row: Element, why: string) => void} */
  const refuse = (row, why) => {
    key(row, "input")?.setCustomValidity(why);
    row.querySelector(".refused")?.replaceChildren(why);
  };
  form.addEventListener("input", preview);
  rows.forEach((row) => row.querySelector(".keys")?.addEventListener("click", () => refuse(row, "")));
  rows.forEach((row, place) =>
    row.querySelector(".keys")?.addEventListener("keydown", (event) => {
      const pressed = /** @type {KeyboardEvent} */ (event).key.normalize("NFKC");
      if (!/^[0-9-]$/.test(pressed)) return;
      event.preventDefault();
      const chosen = key(row, `[value="${pressed.replace("-", "")}"]`);
      (chosen ?? key(row, '[value=""]'))?.click();
      // It goes on all the same, so that the next keys land on their own rows. But the form cannot be sent like that.
      if (!chosen) refuse(row, form.dataset.noSuchGrade ?? "");
      (key(rows[place + 1], ":checked") ?? /** @type {HTMLElement} */ (form.querySelector(".primary"))).focus();
    }),
  );
  byId("adding")?.addEventListener("click", () => (fieldsOf(form).get("add") ? form.requestSubmit() : byId("add")?.focus()));
  if (!form.querySelector("[autofocus]")) key(rows[0], ":checked")?.focus({ preventScroll: true });
  preview();
}

/** @type {(event: SubmitEvent) => void} */
function sendOnce(event) {
  const form = /** @type {HTMLFormElement} */ (event.target);
  if (form.getAttribute("method") !== "post") return;
  const losesText = typedIn(byId("live") ?? form).some((control) => control.form !== form && control.type === "text");
  const question = losesText ? document.body.dataset.losesText : form.dataset.ask;
  if (form.hasAttribute("aria-busy") || (question && !confirm(question))) return event.preventDefault();
  const filter = byId("filter");
  if (filter instanceof HTMLFormElement && form.closest("#live")) sessionStorage.setItem(KEPT_FILTER, String(fieldsOf(filter)));
  form.setAttribute("aria-busy", "true");
  setTimeout(() => form.removeAttribute("aria-busy"), TIMEOUT);
}

document.addEventListener("DOMContentLoaded", () => {
  const symptoms = byId("symptoms");
  // A reload must not say again that something was saved.
  if (document.querySelector("p.done")) history.replaceState(null, "", location.pathname);
  if ("refresh" in document.body.dataset) keepCurrent();
  if (symptoms instanceof HTMLFormElement) speedUpSymptoms(symptoms);
  document.querySelectorAll("[data-course]").forEach(drawCourse);
  document.addEventListener("submit", sendOnce);
});
