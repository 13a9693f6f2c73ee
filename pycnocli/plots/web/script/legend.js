/** The key, the square of area and the tip. Every text goes in as text, never as markup. */

import { briefly, clamp, roundDown } from "./numbers.js";

const LARGEST_SQUARE = 38;
const TIP_OFFSET = 14;

export const byId = (id) => document.getElementById(id);

function element(tag, className, children = [], style = {}) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  Object.assign(made.style, style);
  return made;
}

export function showKey({ caption, bar, swatches }) {
  byId("key").replaceChildren(
    element("h2", "", [caption]),
    ...(bar ? [colourBar(bar)] : []),
    ...swatches.map(([text, background]) =>
      element("span", "swatch", [element("i", "", [], { background }), text]),
    ),
  );
  thinTicks();
}

/** An end is pointed if values lie beyond it. */
function colourBar({ shades, ticks, openEnds }) {
  const [left, right] = openEnds.map((isOpen) => (isOpen ? 7 : 0));
  const end = `calc(100% - ${right}px)`;
  const strip = element("div", "shades", [], {
    background: `linear-gradient(to right, ${shades.join(", ")})`,
    clipPath: `polygon(0 50%, ${left}px 0, ${end} 0, 100% 50%, ${end} 100%, ${left}px 100%)`,
    margin: `0 -${right}px 0 -${left}px`,
  });
  const marks = ticks.map(([share, text]) => element("span", "tick", [text], { left: `${100 * share}%` }));
  return element("div", "bar", [strip, ...marks]);
}

/** Hide the ticks whose numbers would run into the one before. */
export function thinTicks() {
  let taken = -Infinity;
  for (const tick of document.querySelectorAll(".tick")) {
    const { left, right } = tick.getBoundingClientRect();
    tick.style.visibility = left < taken + 6 ? "hidden" : "visible";
    if (left >= taken + 6) taken = right;
  }
}

/** A square that stands for a round amount; none while the map is between its two meanings. */
export function showSquare(perSquarePixel, unit) {
  byId("size").style.visibility = perSquarePixel ? "visible" : "hidden";
  if (!perSquarePixel) return;
  const amount = roundDown(LARGEST_SQUARE ** 2 * perSquarePixel);
  const side = `${Math.sqrt(amount / perSquarePixel)}px`;
  Object.assign(byId("square").style, { width: side, height: side });
  byId("amount").textContent = `This area stands for ${briefly(amount)}${unit}`;
}

let tipShown = "";

/** Beside a point of the map. `rows` are pairs of what and how much. */
export function showTip(name, rows, { x, y }) {
  const tip = byId("tip");
  const text = JSON.stringify([name, rows]);
  if (text !== tipShown) {
    // A screen reader speaks each change, so the same text is not written twice.
    tipShown = text;
    const lines = rows.map((row) =>
      element(
        "p",
        "",
        row.map((cell) => element("span", "", [cell, " "])),
      ),
    );
    tip.replaceChildren(element("strong", "", [name]), ...lines);
  }
  const place = (at, size, room) =>
    `${clamp(at + TIP_OFFSET + size > room ? at - TIP_OFFSET - size : at + TIP_OFFSET, 0, room - size)}px`;
  tip.style.left = place(x, tip.offsetWidth, tip.parentElement.clientWidth);
  tip.style.top = place(y, tip.offsetHeight, tip.parentElement.clientHeight);
}

export function hideTip() {
  tipShown = "";
  byId("tip").replaceChildren();
}
