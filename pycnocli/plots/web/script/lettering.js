/** The names of the units that have room for them, and the frames of remote groups. */

import { clamp } from "./numbers.js";
import { isDark } from "./painter.js";

const SIZES = [9.5, 15]; // of a name, in pixels
const SIZE_PER_WIDTH = 0.13; // of the square root of a unit's area, so that larger units speak louder
const MOST_NAMES = 150;
const LEADING = 1.1;
const FAMILY = getComputedStyle(document.body).fontFamily;

const sum = (blend, value) => blend.reduce((total, each) => total + each.weight * value(each), 0);

/** Where a unit's roomiest place is on the screen. */
export function roomOnScreen(mesh, blend, unit) {
  const room = ({ pose }) => mesh.room(pose, unit);
  return {
    x: sum(blend, (each) => each.left + each.scale * room(each).x),
    y: sum(blend, (each) => each.top + each.scale * room(each).y),
    width: sum(blend, (each) => each.scale * room(each).width),
    height: sum(blend, (each) => each.scale * room(each).height),
  };
}

export function writeNames({ context, mesh, camera }, blend, labels, colours) {
  Object.assign(context, { textAlign: "center", textBaseline: "middle" });
  const sides = labels.map((_, unit) => sum(blend, ({ pose, scale }) => scale * pose.sides[unit]));
  const large = [...labels.keys()].filter((unit) => labels[unit] && sides[unit] > 2.5 * SIZES[0]);
  let written = 0;
  for (const unit of large.sort((a, b) => sides[b] - sides[a])) {
    const { x, y, width, height } = roomOnScreen(mesh, blend, unit);
    if (x < 0 || y < 0 || x > camera.width || y > camera.height) continue;
    const wanted = clamp(SIZE_PER_WIDTH * sides[unit], ...SIZES);
    const { lines, size } = fitted(context, labels[unit], wanted, 0.94 * width, 0.8 * height);
    if (size < SIZES[0]) continue;
    context.fillStyle = isDark(colours[unit]) ? "white" : "#22222a";
    writeLines(context, lines, size, x, y - ((lines.length - 1) * LEADING * size) / 2);
    if (++written === MOST_NAMES) break;
  }
}

/** A frame that several poses have moves with them; one that only some have fades. */
export function drawFrames({ context }, blend) {
  const byName = new Map();
  for (const each of blend) {
    each.pose.frames.forEach((frame, number, frames) => {
      const key = `${frames.slice(0, number).filter(({ name }) => name === frame.name).length} ${frame.name}`;
      byName.set(key, [...(byName.get(key) ?? []), { ...each, ...frame }]);
    });
  }
  for (const versions of byName.values()) {
    const presence = sum(versions, () => 1);
    const [left, top, right, bottom] = [0, 1, 2, 3].map(
      (k) => sum(versions, (each) => (k % 2 ? each.top : each.left) + each.scale * each.box[k]) / presence,
    );
    const { name, zoom, isUpright, weight } = versions.reduce((a, b) => (a.weight > b.weight ? a : b));
    Object.assign(context, {
      globalAlpha: presence,
      strokeStyle: "#c0c0c6",
      lineWidth: 1,
      fillStyle: "#62626c",
    });
    if (isUpright) context.strokeRect(left, top, right - left, bottom - top);
    Object.assign(context, { textAlign: "center", textBaseline: "top" });
    const { lines, size } = fitted(context, name, clamp((right - left) / 7, 9, 12), right - left, Infinity);
    writeLines(context, lines, size, (left + right) / 2, bottom + 3);
    context.textAlign = "right";
    if (zoom !== 1 && weight > 0.99) writeLines(context, [`×${zoom}`], size, right - 3, top + 3);
  }
  context.globalAlpha = 1;
}

/** A name on one line, or on two if it can then be larger. */
function fitted(context, name, wanted, width, height) {
  context.font = `${wanted}px ${FAMILY}`;
  const offCentre = (at) => Math.abs(at - name.length / 2);
  const [at] = [...name.matchAll(/[ -]./g)]
    .map(({ index }) => index + 1)
    .sort((a, b) => offCentre(a) - offCentre(b));
  return [[name], ...(at ? [[name.slice(0, at).trim(), name.slice(at)]] : [])]
    .map((lines) => {
      const widest = Math.max(...lines.map((line) => context.measureText(line).width));
      return { lines, size: Math.min(wanted, (wanted * width) / widest, height / (LEADING * lines.length)) };
    })
    .reduce((one, two) => (two.size > 1.1 * one.size ? two : one));
}

function writeLines(context, lines, size, x, y) {
  context.font = `${Math.floor(2 * size) / 2}px ${FAMILY}`;
  for (const [row, line] of lines.entries()) context.fillText(line, x, y + row * LEADING * size);
}
