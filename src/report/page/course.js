// Draws a patient's course, for the report and the review screen. Data only ever becomes text nodes.
/* exported add, drawCourse */
"use strict";

/**
 * A result: its minute, grade, ceiling, reference, the phrases that explain it, and its value.
 * @typedef {[number, number, number, string, number[], string | null]} Mark
 * @typedef {{steps: Mark[], end: number | null, outcome: string}} Episode
 * @typedef {{name: string, episodes: Episode[]}} Lane
 * @typedef {{name: string, measure: string, falls: boolean, bands: [number, string][], baselines: [number, string][], marks: Mark[]}} Plot
 * @typedef {{name: string, given: [number, number | null, string][]}} Drug
 * @typedef {{headings: [string, string][], rows: [string, (number | null)[]][]}} ByCycle
 * @typedef {{starts: [number, string][], cycles: [number, number][], doses: Drug[], byCycle: ByCycle}} Treatment
 * @typedef {{treatment: Treatment, last: number | null, lanes: Lane[], plots: Plot[]}} Course
 * @typedef {{share: (minute: number) => number, runs: [number, number][]}} Axis
 * @typedef {{node: Element, mark: Mark, title: string}} Target
 */

const DAY = 24 * 60;
/** A stretch without results that is longer than this is left out of the time axis. */
const LONGEST_GAP = 45 * DAY;

/** @type {(parent: Element, tag: string, attributes?: Record<string, string | number>, text?: string) => Element} */
function add(parent, tag, attributes = {}, text = "") {
  const inSvg = tag === "svg" || parent instanceof SVGElement;
  const node = inSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.textContent = text;
  return parent.appendChild(node);
}

/** @type {(name: string) => string} */
const word = (name) => document.body.dataset[name] ?? "";
/** @type {(minute: number) => string} */
const stamp = (minute) => new Date(minute * 60000).toISOString().slice(0, 16).replace("T", " ");

/** @type {WeakMap<Element, [string, string][]>} */
const parsedPhrases = new WeakMap();

/** @type {() => [string, string][]} */
function phrases() {
  const data = document.getElementById("phrases");
  if (data && !parsedPhrases.has(data)) parsedPhrases.set(data, JSON.parse(data.textContent ?? "[]"));
  return (data && parsedPhrases.get(data)) ?? [];
}

/**
 * How many runs have begun by a minute.
 * @type {(runs: [number, number][], minute: number) => number}
 */
function runsBegun(runs, minute) {
  let [low, high] = [0, runs.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (runs[middle][0] <= minute) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** @type {(course: Course) => Axis} */
function timeAxis(course) {
  const episodes = course.lanes.flatMap((lane) => lane.episodes);
  const marks = [...course.plots.flatMap((plot) => plot.marks), ...episodes.flatMap((episode) => episode.steps)];
  const { starts, doses } = course.treatment;
  const treated = [...starts, ...doses.flatMap((drug) => drug.given)].map(([minute]) => minute);
  const others = [...treated, course.last, ...episodes.map((episode) => episode.end)];
  const minutes = [...marks.map((mark) => mark[0]), ...others.filter((minute) => minute !== null)].sort((a, b) => a - b);
  /** @type {[number, number][]} */
  const runs = [];
  for (const minute of minutes) {
    const run = runs.at(-1);
    if (run && minute - run[1] <= LONGEST_GAP) run[1] = minute;
    else runs.push([minute, minute]);
  }
  const kept = runs.reduce((sum, [from, to]) => sum + to - from, 0);
  const gap = Math.max(DAY, kept / Math.max(25, runs.length * 3));
  /** How much of the axis lies before each run, less its gap. */
  const before = [-gap / 2];
  runs.forEach(([from, to], index) => before.push(before[index] + to - from + gap));
  const share = (/** @type {number} */ minute) => {
    const last = runsBegun(runs, minute) - 1;
    const passed = last < 0 ? before[0] : before[last] + Math.min(runs[last][1], minute) - runs[last][0] + gap;
    return passed / (kept + gap * runs.length);
  };
  return { share, runs };
}

/**
 * Draws the dates, the gaps, the cycles and the start of each line, and returns where a minute lies.
 * @type {(svg: Element, course: Course, axis: Axis, box: {left: number, right: number, top: number, bottom: number}) => (minute: number) => number}
 */
function frame(svg, course, axis, { left, right, top, bottom }) {
  const x = (/** @type {number} */ minute) => left + axis.share(minute) * (right - left);
  const upright = (/** @type {number} */ at, /** @type {string} */ kind, down = 0) =>
    add(svg, "line", { x1: at, x2: at, y1: top, y2: bottom + down, class: kind });
  let free = -Infinity;
  axis.runs.forEach(([from, to], index) => {
    if (index > 0) upright((x(axis.runs[index - 1][1]) + x(from)) / 2, "gap");
    for (let minute = from; minute <= to; minute = (Math.floor(minute / DAY) + 1) * DAY) {
      if (x(minute) < free || x(minute) > right - 20) continue;
      upright(x(minute), "rule", 4);
      add(svg, "text", { x: x(minute), y: bottom + 16, "text-anchor": "middle" }, stamp(minute).slice(0, 10));
      free = x(minute) + 95;
    }
  });
  add(svg, "line", { x1: left, x2: right, y1: bottom, y2: bottom, class: "rule" });
  for (const [minute] of course.treatment.cycles) upright(x(minute), "cycle");
  free = -Infinity;
  for (const [minute, name] of course.treatment.starts) {
    const [at, width] = [x(minute), 7 * name.length];
    const from = at > right - width ? at - width : at;
    upright(at, "start");
    if (from < free) continue;
    add(svg, "text", { x: at, y: top - 4, class: "marker", "text-anchor": from < at ? "end" : "start" }, name);
    free = from + width;
  }
  return x;
}

/**
 * Shows a mark's explanation when it is pointed at, or reached with the arrow keys.
 * @type {(svg: Element, targets: Target[], why: Element) => void}
 */
function explainable(svg, targets, why) {
  let current = 0;
  const choose = (/** @type {number} */ index) => {
    current = Math.max(0, Math.min(targets.length - 1, index));
    const { node, mark: [minute, grade, ceiling, reference, lines], title } = targets[current];
    document.querySelector(".chosen")?.classList.remove("chosen");
    node.classList.add("chosen");
    why.replaceChildren();
    add(why, "span", { class: `grade g${grade}` }, String(grade));
    add(why, "strong", {}, ` ${ceiling > grade ? `(${word("couldBe")} ${ceiling}) ` : ""}${title} `);
    add(why, "span", {}, `${stamp(minute)} · ${reference}`);
    const list = add(why, "dl");
    for (const [label, text] of lines.map((line) => phrases()[line] ?? ["", ""])) {
      add(list, "dt", {}, label);
      add(list, "dd", {}, text);
    }
  };
  targets.forEach(({ node }, index) => node.addEventListener("pointerenter", () => choose(index)));
  if (targets.length === 0) return;
  svg.setAttribute("tabindex", "0");
  svg.addEventListener("focus", () => choose(current));
  svg.addEventListener("keydown", (event) => {
    const key = /** @type {KeyboardEvent} */ (event).key;
    const next = { ArrowLeft: current - 1, ArrowRight: current + 1, Home: 0, End: Infinity }[key];
    if (next === undefined) return;
    event.preventDefault();
    choose(next);
  });
}

/** @type {(parent: Element, course: Course, axis: Axis, why: Element) => void} */
function swimlanes(parent, course, axis, why) {
  const { cycles, doses } = course.treatment;
  const [row, above] = [22, doses.length + Math.min(1, cycles.length)];
  const box = { left: 330, right: 1085, top: 20, bottom: 20 + row * (above + course.lanes.length) };
  const svg = add(add(parent, "figure"), "svg", { viewBox: `0 0 1100 ${box.bottom + 22}`, role: "group" });
  svg.setAttribute("aria-label", [...doses, ...course.lanes].map((lane) => lane.name).join(", "));
  const x = frame(svg, course, axis, box);
  cycles.forEach(([minute, number], index) => {
    const hasRoom = index + 1 === cycles.length || x(cycles[index + 1][0]) - x(minute) > 26;
    if (hasRoom) add(svg, "text", { x: x(minute) + 4, y: box.top + 15, class: "marker" }, `C${number}`);
  });
  doses.forEach(({ name, given }, index) => {
    const y = box.top + (above - doses.length + index) * row;
    add(svg, "text", { x: box.left - 8, y: y + 15, "text-anchor": "end", class: "marker" }, name);
    for (const [minute, until, text] of given) {
      const width = Math.max(5, Math.min(box.right, x(until ?? minute)) - x(minute));
      add(add(svg, "rect", { x: x(minute) - 2, y: y + 5, width, height: 12, rx: 2, class: "dose" }), "title", {}, text);
    }
  });
  /** @type {Target[]} */
  const targets = [];
  course.lanes.forEach(({ name, episodes }, index) => {
    const y = box.top + (above + index) * row;
    add(svg, "text", { x: box.left - 8, y: y + 15, "text-anchor": "end" }, name);
    for (const { steps, end, outcome } of episodes) {
      steps.forEach((mark, step) => {
        const until = steps[step + 1]?.[0] ?? end;
        const [from, grade] = [x(mark[0]), `g${mark[1]}`];
        const width = Math.max(3, (until === null ? box.right : x(until)) - from);
        // Height tells the grade too, where a bar is too short for its number.
        const height = 8 + 3 * Math.min(mark[1], 4);
        const node = add(svg, "rect", { x: from, y: y + (row - height) / 2, width, height, class: `bar ${grade}` });
        if (width > 11) add(svg, "text", { x: from + width / 2, y: y + 15, "text-anchor": "middle", class: `on-bar ${grade}` }, String(mark[1]));
        targets.push({ node, mark, title: `${name} (${outcome})` });
      });
      if (end === null) add(svg, "text", { x: box.right + 2, y: y + 15 }, "→");
    }
  });
  explainable(svg, targets, why);
}

/** @type {(parent: Element, course: Course, plot: Plot, axis: Axis, why: Element) => void} */
function chart(parent, course, { name, measure, falls, bands, baselines, marks }, axis, why) {
  const figure = add(parent, "figure");
  add(add(figure, "h3", {}, `${name} `), "span", { class: "count" }, measure);
  const box = { left: 48, right: 508, top: 18, bottom: 168 };
  const svg = add(figure, "svg", { viewBox: "0 0 540 190", role: "group", "aria-label": `${name}: ${measure}` });
  const values = marks.map((mark) => Number(mark[5])).sort((a, b) => a - b);
  const worst = Math.max(...new Set(marks.map((mark) => mark[1])));
  // The scale holds every value, and reaches into the band after the worst.
  const cuts = bands.filter(([grade], index) => grade <= worst || (bands[index - 1]?.[0] ?? 0) <= worst).map(([, cut]) => Number(cut));
  const all = [values[0], values[values.length - 1], ...cuts, ...baselines.map(([, value]) => Number(value))];
  const [least, most] = [Math.min(...all), Math.max(...all)];
  // Counts and enzymes span orders of magnitude, and their bands would vanish on a linear scale.
  const scale = most > 8 * least ? (/** @type {number} */ value) => Math.sqrt(Math.max(0, value)) : Number;
  const span = scale(most) - scale(least) || 1;
  const y = (/** @type {number} */ value) =>
    Math.max(box.top, Math.min(box.bottom, box.bottom - (0.08 + (0.84 * (scale(value) - scale(least))) / span) * (box.bottom - box.top)));
  /** @type {number[]} */
  const labelled = [];
  const label = (/** @type {number} */ value) => {
    if (value < least || value > most || labelled.some((at) => Math.abs(at - y(value)) < 12)) return;
    labelled.push(y(value));
    add(svg, "text", { x: box.left - 5, y: y(value) + 4, "text-anchor": "end" }, String(Number(value.toPrecision(4))));
  };
  bands.forEach(([grade, cut], index) => {
    const next = bands[index + 1];
    const edges = [y(Number(cut)), next ? y(Number(next[1])) : falls ? box.bottom : box.top];
    const height = (edges[1] - edges[0]) * (falls ? 1 : -1);
    if (height <= 0) return;
    add(svg, "rect", { x: box.left, y: Math.min(...edges), width: box.right - box.left, height, class: `band g${grade}` });
    if (height > 9) add(svg, "text", { x: box.right + 5, y: (edges[0] + edges[1]) / 2 + 4 }, `G${grade}`);
    label(Number(cut));
  });
  [most, least].forEach(label);
  const x = frame(svg, course, axis, box);
  baselines.forEach(([minute, value], index) => {
    const [at, next] = [y(Number(value)), baselines[index + 1]];
    const until = next ? x(next[0]) : box.right;
    add(svg, "line", { x1: x(minute), x2: until, y1: at, y2: at, class: "baseline" });
    add(svg, "text", { x: until - 3, y: at - 4, "text-anchor": "end", class: "marker" }, word("baseline"));
  });
  const moves = marks.map((mark, index) => `${index > 0 && mark[0] - marks[index - 1][0] <= LONGEST_GAP ? "L" : "M"}${x(mark[0])} ${y(Number(mark[5]))}`);
  add(svg, "path", { d: moves.join(""), class: "trace" });
  const targets = marks.map((mark) => {
    const kind = `point g${mark[1]}${mark[2] > mark[1] ? " unsettled" : ""}`;
    return { node: add(svg, "circle", { cx: x(mark[0]), cy: y(Number(mark[5])), r: marks.length > 80 ? 2.4 : 4, class: kind }), mark, title: name };
  });
  explainable(svg, targets, why);
}

/** @type {(parent: Element, byCycle: ByCycle) => void} */
function cycleTable(parent, { headings, rows }) {
  const table = add(add(parent, "div", { class: "wide" }), "table", { class: "numbers by-cycle" });
  const head = add(add(table, "thead"), "tr");
  add(head, "th", {}, word("byCycle"));
  for (const [cycle, detail] of headings) add(add(head, "th", {}, cycle), "span", { class: "count" }, detail);
  const body = add(table, "tbody");
  for (const [term, grades] of rows) {
    const row = add(body, "tr");
    add(row, "th", { scope: "row" }, term);
    for (const grade of grades) add(add(row, "td"), "span", { class: grade ? `grade g${grade}` : "zero" }, String(grade ?? "–"));
  }
}

/**
 * Puts the charts in place of the data that an element holds.
 * @type {(holder: Element) => void}
 */
function drawCourse(holder) {
  const data = holder.querySelector("script");
  if (!data) return;
  /** @type {Course} */
  const course = JSON.parse(data.textContent ?? "");
  data.remove();
  const laneCount = course.lanes.length + course.treatment.doses.length;
  if (laneCount + course.plots.length === 0) return;
  const [axis, top, plots] = [timeAxis(course), add(holder, "div"), add(holder, "div", { class: "plots" })];
  const why = add(holder, "div", { class: "why", "aria-live": "polite" }, word("hint"));
  if (laneCount > 0) swimlanes(top, course, axis, why);
  if (course.treatment.byCycle.rows.length > 0) cycleTable(top, course.treatment.byCycle);
  for (const plot of course.plots.filter(({ marks }) => marks.length > 0)) chart(plots, course, plot, axis, why);
}
