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

/** @type {(control: Element) => boolean} */
function isTypedInto(control) {
  if (control instanceof HTMLInputElement && ["checkbox", "radio"].includes(control.type)) return control.checked !== control.defaultChecked;
  return (control instanceof HTMLInputElement || control instanceof HTMLTextAreaElement) && control.value !== control.defaultValue;
}

/** @type {(part: ParentNode) => HTMLInputElement[]} */
const typedIn = (part) => /** @type {HTMLInputElement[]} */ ([...part.querySelectorAll("input, textarea")].filter(isTypedInto));

/**
 * Puts a newer part in place of an older one. A tick is kept only for the same version of an event, as its id says.
 * @type {(old: HTMLElement, fresh: HTMLElement) => void}
 */
function swap(old, fresh) {
  const [typed, opened, focused] = [typedIn(old), [...old.querySelectorAll("details[open]")], document.activeElement?.id];
  old.replaceWith(fresh);
  for (const { id, value, checked } of typed) Object.assign(byId(id) ?? {}, { value, checked });
  for (const { id } of opened) byId(id)?.setAttribute("open", "");
  fresh.querySelectorAll("[data-course]").forEach(drawCourse);
  if (focused) byId(focused)?.focus({ preventScroll: true });
}

function keepCurrent() {
  const filter = /** @type {HTMLFormElement | null} */ (byId("filter"));
  let [shown, search, turn] = [byId("live")?.innerHTML, filter ? fieldsOf(filter).get("q") ?? "" : "", 0];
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
    const isNews = fresh.innerHTML !== shown;
    // A form must go on saying what the person saw, so they are told of the change and not given it.
    const isBusy = typedIn(old).length > 0 || (document.hasFocus() && Date.now() - lastPointed < POINTER_RESTS);
    const mustWait = isNews && isBusy && !isAskedFor;
    byId("changed")?.toggleAttribute("hidden", !mustWait);
    document.title = page.title;
    if (mustWait) return;
    [shown, old.dataset.stamp] = [fresh.innerHTML, fresh.dataset.stamp ?? ""];
    if (isNews) swap(old, fresh);
  };

  const refresh = async (isAskedFor = false) => {
    const own = ++turn;
    const response = await ask(isAskedFor);
    const text = await response?.text().catch(() => "");
    if (own !== turn) return;
    const isShutOut = [401, 403, 404].includes(response?.status ?? 0);
    // Nobody's data stays on a screen that was left alone.
    if (isShutOut && typedIn(document.querySelector("#live, #symptoms, .judgement") ?? document).length === 0) return location.replace(location.pathname);
    byId("signed-out")?.toggleAttribute("hidden", !isShutOut);
    byId("offline")?.toggleAttribute("hidden", isShutOut || Boolean(response?.ok && text));
    if (response?.ok && text) show(new DOMParser().parseFromString(text, "text/html"), isAskedFor);
  };

  const next = () => setTimeout(() => refresh().finally(next), Date.now() < hurriedUntil ? SHORT_PAUSE : PAUSE);
  next();
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
  document.addEventListener("keydown", () => (isActive = true));
  for (const kind of ["pointermove", "pointerdown"]) document.addEventListener(kind, () => ([lastPointed, isActive] = [Date.now(), true]));
  byId("changed")?.addEventListener("click", () => refresh(true));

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
  form.addEventListener("input", preview);
  rows.forEach((row, place) =>
    row.querySelector(".keys")?.addEventListener("keydown", (event) => {
      const pressed = /** @type {KeyboardEvent} */ (event).key.normalize("NFKC");
      const chosen = /^[0-9-]$/.test(pressed) ? key(row, `[value="${pressed.replace("-", "")}"]`) : null;
      if (!chosen) return;
      event.preventDefault();
      chosen.click();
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
  if (form.hasAttribute("aria-busy") || (form.dataset.ask && !confirm(form.dataset.ask))) return event.preventDefault();
  form.setAttribute("aria-busy", "true");
  setTimeout(() => form.removeAttribute("aria-busy"), TIMEOUT);
}

document.addEventListener("DOMContentLoaded", () => {
  const symptoms = byId("symptoms");
  if ("refresh" in document.body.dataset) keepCurrent();
  if (symptoms instanceof HTMLFormElement) speedUpSymptoms(symptoms);
  document.querySelectorAll("[data-course]").forEach(drawCourse);
  document.addEventListener("submit", sendOnce);
  // A reload must not say again that something was saved.
  if (document.querySelector("p.done")) history.replaceState(null, "", location.pathname);
});
