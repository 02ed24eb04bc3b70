// Filters the report, and has a patient's course drawn when it is opened.
/* global drawCourse */
"use strict";

/** Rows of a list that show until "Show all" is pressed. */
const FIRST_ROWS = 30;

document.documentElement.classList.add("scripted");

/** @type {(details: HTMLDetailsElement) => void} */
function draw(details) {
  if (details.open) drawCourse(details);
}

document.addEventListener("DOMContentLoaded", () => {
  const search = /** @type {HTMLInputElement} */ (document.getElementById("search"));
  const least = /** @type {HTMLSelectElement} */ (document.getElementById("least"));
  const fold = (/** @type {string} */ text) => text.normalize("NFKC").toLowerCase();
  const lists = [...document.querySelectorAll("section")].map((section) => ({
    section,
    rows: [...section.querySelectorAll("[data-grade]")].map((row) => ({
      row: /** @type {HTMLElement} */ (row),
      text: fold([...(row.querySelector("summary") ?? row).children].map((cell) => cell.textContent).join(" ")),
    })),
  }));

  const filter = () => {
    const words = fold(search.value).split(/\s+/);
    for (const { section, rows } of lists) {
      const limit = "whole" in section.dataset ? Infinity : FIRST_ROWS;
      let shown = 0;
      for (const { row, text } of rows) {
        row.hidden = Number(row.dataset.grade || Infinity) < Number(least.value) || !words.every((one) => text.includes(one));
        row.classList.toggle("beyond", !row.hidden && ++shown > limit && !row.hasAttribute("open"));
      }
      section.querySelector(".none")?.toggleAttribute("hidden", shown > 0 || rows.length === 0);
      section.querySelector(".show-all")?.toggleAttribute("hidden", shown <= limit);
      section.querySelector(".show-all span")?.replaceChildren(`(${shown})`);
    }
  };
  const reveal = (/** @type {string} */ hash) => {
    const details = document.getElementById(hash.slice(1));
    if (!(details instanceof HTMLDetailsElement)) return;
    details.open = true;
    details.hidden = false;
    details.classList.remove("beyond");
    details.scrollIntoView();
  };

  search.addEventListener("input", filter);
  least.addEventListener("change", filter);
  for (const { section } of lists) {
    section.querySelector(".show-all")?.addEventListener("click", () => {
      section.dataset.whole = "";
      filter();
    });
  }
  document.addEventListener("click", ({ target }) => target instanceof HTMLAnchorElement && reveal(target.hash));
  document.addEventListener("toggle", ({ target }) => target instanceof HTMLDetailsElement && draw(target), true);
  document.querySelectorAll("details").forEach(draw);
  filter();
  document.documentElement.classList.add("ready");
  reveal(location.hash);
});
