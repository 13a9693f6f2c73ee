/** What the page shows at each moment, and the controls that change it. */

import { Camera } from "./camera.js";
import { listen, ZOOM_STEP } from "./gestures.js";
import { byId, hideTip, showKey, showSquare, showTip, thinTicks } from "./legend.js";
import { drawFrames, roomOnScreen, writeNames } from "./lettering.js";
import { Mesh, nextInDirection } from "./mesh.js";
import { between, clamp, exactly } from "./numbers.js";
import { Painter } from "./painter.js";
import { unpack } from "./unpack.js";

// In milliseconds.
const OPENING_PAUSE = 900;
const MORPH = 1600;
const FADE = 400;
const SETTLING = 120; // after which a map that was moved is drawn in full detail
const WHOLE_SERIES = 12000;
const COLUMN = [350, 1800]; // the least and the most, from one to the next

const content = JSON.parse(byId("content").textContent);
const { columns, themes, panels } = content;
const isCalm = matchMedia("(prefers-reduced-motion: reduce)").matches;

const arrays = Object.entries(content.mesh).map(async ([name, text]) => [
  name,
  await unpack(text, Int32Array),
]);
const mesh = new Mesh(Object.fromEntries(await Promise.all(arrays)));
const isLabelled = await unpack(content.labelled, Uint8Array);
const labels = content.names.map((name, unit) => (isLabelled[unit] ? name : ""));
for (const pose of [content.map, ...columns.flatMap((column) => column.pose ?? [])]) {
  const xy = await unpack(pose.xy, Uint16Array);
  Object.assign(pose, { x: xy.subarray(0, mesh.vertices), y: xy.subarray(mesh.vertices), rooms: [] });
  pose.sides = labels.map((_, unit) => Math.sqrt(mesh.area(pose, unit)));
}
for (const each of [...columns, ...themes]) each.colours = await unpack(each.colours, Int32Array);
for (const [number, column] of columns.entries()) column.theme = themes[number] ?? themes[0];
for (const column of columns.filter(({ surface }) => surface)) {
  column.image = Object.assign(new Image(), { src: column.surface });
  await column.image.decode();
}

const camera = new Camera();
const painter = new Painter(byId("map"), mesh);
/** `morph` runs from the true map at 0 to the cartogram at 1, `smooth` likewise to the density, and `time` through the columns. */
const state = { morph: 0, smooth: 0, time: 0, unit: -1, pointer: null };
const VIEWS = {
  density: { morph: 0, smooth: 1 },
  choropleth: { morph: 0, smooth: 0 },
  cartogram: { morph: 1, smooth: 0 },
};
const glides = new Map(); // by the part of the state that each changes
let [isWaiting, isStale, movedAt, keyShown] = [false, true, -Infinity, null];

const currentColumn = () => columns[Math.round(state.time)];

/** The columns before and after the present, and how far it is from the first to the second. */
const neighbours = () => [columns[Math.floor(state.time)], columns[Math.ceil(state.time)], state.time % 1];

function currentBlend() {
  const [before, after, share] = neighbours();
  return [
    { pose: content.map, weight: 1 - state.morph },
    { pose: before.pose, weight: state.morph * (1 - share) },
    { pose: after.pose, weight: state.morph * share },
  ]
    .filter(({ weight }) => weight > 0)
    .map((each) => ({ ...each, ...camera.placement(each.pose) }));
}

/** What colours a column's units: --color-by, but the density beneath the smooth density. */
const colouring = (column) => (state.smooth < 1 && column.theme) || column;

function currentColours() {
  const [before, after, share] = neighbours();
  return colouring(before).colours.map((from, unit) => {
    const to = colouring(after).colours[unit];
    if (from < 0 || to < 0) return share < 0.5 ? from : to;
    const channel = (shift) =>
      Math.round(between((from >> shift) & 255, (to >> shift) & 255, share)) << shift;
    return channel(16) | channel(8) | channel(0);
  });
}

function drawMap(blend, isMoving) {
  const colours = currentColours();
  painter.begin(camera, blend, isMoving);
  drawFrames(painter, blend);
  if (state.smooth < 1) painter.fill(colours);
  if (state.smooth > 0) {
    const [before, after, share] = neighbours();
    const images = [
      [before.image, state.smooth],
      [after.image, state.smooth * share],
    ];
    painter.surface(images, blend[0], !content.meanOutside);
    painter.fillSmoothly(colours, (rgb) => rgb < 0);
  }
  painter.outline(colours, 1 - 0.45 * state.smooth);
  if (state.smooth === 0) writeNames(painter, blend, labels, colours);
}

function describeUnit(blend) {
  const { unit } = state;
  if (unit < 0) return hideTip();
  const column = currentColumn();
  const { theme } = column;
  const [count, density] = [column.counts[unit], column.densities[unit]];
  const rows = [[column.name, count === null ? "no value" : exactly(count)]];
  if (density !== null) rows.push(["Density", `${exactly(density)} per km²`]);
  if (theme && theme.name !== column.name) rows.push([theme.name, theme.texts[unit] ?? "no value"]);
  painter.highlight(unit);
  showTip(content.names[unit] || `Unit ${unit + 1}`, rows, state.pointer ?? roomOnScreen(mesh, blend, unit));
}

function showState(blend) {
  const column = currentColumn();
  const { key } = colouring(column);
  if (key !== keyShown) showKey(key);
  keyShown = key;
  const perSquarePixel = blend.reduce(
    (sum, { pose, weight, scale }) => sum + (weight * pose.perSquareStep) / scale ** 2,
    0,
  );
  showSquare(state.morph % 1 ? 0 : perSquarePixel, state.morph ? "" : " km²");
  byId("facts").textContent =
    column.name === content.title ? column.facts : `${column.name}: ${column.facts}`;
  byId("column").value = column.name;
  byId("morph").value = state.morph;
  byId("time").value = state.time;
  byId("time").setAttribute("aria-valuetext", column.name);
  byId("play").textContent = glides.get("time")?.isPlaying ? "Pause" : "Play";
  for (const [panel, { morph, smooth }] of Object.entries(VIEWS)) {
    byId(panel).setAttribute("aria-pressed", state.morph === morph && state.smooth === smooth);
  }
}

function advance(now) {
  for (const [part, each] of glides) {
    each.start ??= now + each.delay;
    const share = isCalm && !each.isPlaying ? 1 : clamp((now - each.start) / (each.duration || 1), 0, 1);
    state[part] =
      share === 1
        ? each.to
        : between(each.from, each.to, each.isPlaying ? share : (1 - Math.cos(Math.PI * share)) / 2);
    if (share === 1) glides.delete(part);
    [isStale, movedAt] = [true, Infinity];
  }
}

function render(now) {
  isWaiting = false;
  advance(now);
  const [blend, isMoving] = [currentBlend(), now - movedAt < SETTLING];
  if (isStale) {
    drawMap(blend, isMoving);
    if (!isMoving) painter.keep();
    showState(blend);
  } else painter.restore();
  if (state.pointer) state.unit = mesh.unitAt(painter.screen, state.pointer.x, state.pointer.y);
  describeUnit(blend);
  // Counted from the end of the drawing, or a slow machine would settle between any two frames.
  movedAt = Math.min(movedAt, performance.now());
  isStale = isMoving;
  byId("map").setAttribute("aria-busy", isMoving);
  if (isMoving) schedule();
}

function schedule() {
  if (!isWaiting) requestAnimationFrame(render);
  isWaiting = true;
}

function moved() {
  [isStale, movedAt] = [true, Infinity];
  byId("map").setAttribute("aria-busy", true);
  schedule();
}

/** Move a part of the state to a value, and return when it will be there. `pace` is the time for a change of 1. */
function glide(part, to, pace, delay = 0, isPlaying = false) {
  const duration = pace * Math.abs(to - state[part]);
  glides.set(part, { from: state[part], to, duration, delay, isPlaying });
  moved();
  return delay + duration;
}

/** The density belongs to the true map, so it fades before the map moves, and after it is back. */
function show(panel, delay = 0) {
  const { morph, smooth } = VIEWS[panel];
  if (smooth) return glide("smooth", 1, FADE, glide("morph", 0, MORPH, delay));
  return glide("morph", morph, MORPH, glide("smooth", 0, FADE, delay));
}

function play(delay = 0) {
  const last = columns.length - 1;
  if (state.time === last) state.time = 0;
  glide("time", last, clamp(WHOLE_SERIES / last, ...COLUMN), delay, true);
}

const settle = () => glide("time", Math.round(state.time), FADE);

function set(changes) {
  for (const part of Object.keys(changes)) glides.delete(part);
  Object.assign(state, changes);
  moved();
}

function choose(unit) {
  Object.assign(state, { unit, pointer: null });
  camera.reveal(roomOnScreen(mesh, currentBlend(), unit));
  moved();
}

function stepped(dx, dy) {
  const blend = currentBlend();
  const places = labels.map((_, unit) => roomOnScreen(mesh, blend, unit));
  const offCentre = places.map(({ x, y }) => Math.hypot(x - camera.width / 2, y - camera.height / 2));
  if (state.unit < 0) return choose(offCentre.indexOf(offCentre.reduce((a, b) => Math.min(a, b))));
  const next = nextInDirection(places, places[state.unit], dx, dy);
  choose(next < 0 ? state.unit : next);
}

function pointed(pointer) {
  Object.assign(state, { pointer, unit: -1 });
  schedule();
}

function connectViews() {
  byId("density").title = content.surfaceNote;
  for (const panel of panels) {
    byId(panel).hidden = panels.length === 1;
    byId(panel).addEventListener("click", () => show(panel));
  }
  byId("morph").hidden = !(panels.includes("choropleth") && panels.includes("cartogram"));
  byId("morph").addEventListener("input", ({ target }) => set({ morph: target.valueAsNumber, smooth: 0 }));
}

function connectTimeline() {
  const time = Object.assign(byId("time"), { max: columns.length - 1 });
  byId("timeline").hidden = columns.length === 1;
  byId("play").addEventListener("click", () => (glides.get("time")?.isPlaying ? settle() : play()));
  time.addEventListener("input", () => set({ time: time.valueAsNumber }));
  time.addEventListener("change", settle);
  time.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const heading = glides.get("time");
    const from = heading && !heading.isPlaying ? heading.to : Math.round(state.time);
    glide("time", clamp(from + step, 0, columns.length - 1), FADE);
  });
}

/** Units of one name are told apart by a number. */
function connectSearch() {
  const [units, repeats] = [new Map(), new Map()];
  content.names.forEach((name, unit) => {
    repeats.set(name, (repeats.get(name) ?? 0) + 1);
    if (name) units.set(repeats.get(name) > 1 ? `${name} (${repeats.get(name)})` : name, unit);
  });
  const names = [...units.keys()].sort();
  for (const value of names) byId("names").append(Object.assign(document.createElement("option"), { value }));
  byId("find").hidden = !units.size;
  byId("find").addEventListener("change", ({ target }) => {
    const typed = target.value.trim().toLowerCase();
    const name = units.has(target.value)
      ? target.value
      : names.find((each) => each.toLowerCase().startsWith(typed));
    if (typed && name) choose(units.get(name));
  });
}

function connectMap() {
  listen(byId("map"), camera, { moved, pointed, stepped });
  for (const [id, factor] of [
    ["zoom-in", ZOOM_STEP],
    ["zoom-out", 1 / ZOOM_STEP],
    ["zoom-fit", 0],
  ]) {
    byId(id).addEventListener("click", () => {
      camera.zoomAt(factor);
      moved();
    });
  }
  const resize = () => {
    camera.resize(byId("map").clientWidth, byId("map").clientHeight);
    thinTicks();
    moved();
  };
  resize();
  new ResizeObserver(resize).observe(byId("map"));
}

connectViews();
connectTimeline();
connectSearch();
connectMap();

// The page opens on the map that readers know, and then shows how the cartogram comes from it.
const opening = ["choropleth", "cartogram", "density"].filter((panel) => panels.includes(panel));
const isIntroduced = opening[1] === "cartogram" && !isCalm;
set(VIEWS[panels.includes("cartogram") && !isIntroduced ? "cartogram" : opening[0]]);
const arrival = isIntroduced ? show("cartogram", OPENING_PAUSE) : 0;
if (columns.length > 1 && !isCalm) play(arrival + OPENING_PAUSE);
