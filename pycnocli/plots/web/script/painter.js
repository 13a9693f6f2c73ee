/** Draws the units, the smooth density and the borders. A blend is a list of poses with weights and placements. */

import { clamp } from "./numbers.js";
import { Scanlines } from "./scanlines.js";

const DARK = 125; // the luma below which white has the better contrast
const CROWDED = 800; // units, from which a moving map is drawn with hard edges and no borders
const LINES_PER_STROKE = 50; // a browser is slow to stroke one path that spans the map
const HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, "0"));

export const isDark = (rgb) =>
  rgb >= 0 && 0.299 * (rgb >> 16) + 0.587 * ((rgb >> 8) & 255) + 0.114 * (rgb & 255) < DARK;

export class Painter {
  constructor(canvas, mesh) {
    this.context = canvas.getContext("2d", { alpha: false });
    this.mesh = mesh;
    this.screen = { x: new Float32Array(mesh.vertices), y: new Float32Array(mesh.vertices) };
    this.hatching = this.context.createPattern(hatchTile(), "repeat");
    this.scanlines = new Scanlines();
    this.kept = document.createElement("canvas");
  }

  /** Clear the canvas, and move every vertex to its place on it. */
  begin(camera, blend, isMoving) {
    const { context } = this;
    const { x, y } = this.screen;
    const [width, height] = [camera.width, camera.height].map((side) => Math.round(side * devicePixelRatio));
    if (context.canvas.width !== width || context.canvas.height !== height)
      Object.assign(context.canvas, { width, height });
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.fillStyle = "white";
    context.fillRect(0, 0, camera.width + 1, camera.height + 1);
    this.camera = camera;
    this.isCoarse = isMoving && camera.zoom < 2;
    this.isHurried = this.isCoarse && this.mesh.units >= CROWDED;
    x.fill(0);
    y.fill(0);
    for (const { pose, weight, scale, left, top } of blend) {
      for (let k = 0; k < x.length; k++) {
        x[k] += weight * (left + scale * pose.x[k]);
        y[k] += weight * (top + scale * pose.y[k]);
      }
    }
  }

  /** Colours are 0xrrggbb, or -1 for no value. */
  fill(colours) {
    if (!this.isHurried) return this.fillSmoothly(colours, () => true);
    this.context.drawImage(this.scanlines.filled(this.camera, this.mesh.lines, this.screen, colours), 0, 0);
  }

  fillSmoothly(colours, chosen) {
    const { context } = this;
    colours.forEach((rgb, unit) => {
      context.beginPath();
      if (!chosen(rgb) || !this.trace(unit)) return;
      context.fillStyle =
        rgb < 0 ? this.hatching : `#${HEX[rgb >> 16]}${HEX[(rgb >> 8) & 255]}${HEX[rgb & 255]}`;
      context.fill();
    });
  }

  /** Images of the true map, each with its opacity. */
  surface(images, { pose, scale, left, top }, landOnly) {
    const { context } = this;
    context.save();
    if (landOnly && !this.isHurried) {
      context.beginPath();
      for (let unit = 0; unit < this.mesh.units; unit++) this.trace(unit);
      context.clip();
    }
    for (const [image, opacity] of images) {
      context.globalAlpha = opacity;
      context.drawImage(image, left, top, scale * pose.size[0], scale * pose.size[1]);
    }
    context.restore();
  }

  /** Each border once: white between two dark fills, and the coast stronger. */
  outline(colours, strength) {
    const { mesh, camera } = this;
    const typical = camera.zoom * Math.sqrt((camera.width * camera.height) / mesh.units);
    const width = clamp(typical / 90, 0.25, 0.8);
    if (!this.isHurried) {
      const isWhite = ({ inside, outside }) => isDark(colours[inside]) && isDark(colours[outside]);
      this.stroke(
        mesh.borders.filter((line) => !isWhite(line)),
        `rgb(34 34 42 / ${0.6 * strength})`,
        width,
      );
      this.stroke(mesh.borders.filter(isWhite), `rgb(255 255 255 / ${0.75 * strength})`, width);
    }
    this.stroke(mesh.coasts, "rgb(34 34 42 / 0.8)", Math.max(width, 0.6));
  }

  /** Remember the canvas, so that pointing at a unit need not draw the others again. */
  keep() {
    const { canvas } = this.context;
    Object.assign(this.kept, { width: canvas.width, height: canvas.height })
      .getContext("2d")
      .drawImage(canvas, 0, 0);
  }

  restore() {
    this.context.drawImage(
      this.kept,
      0,
      0,
      this.kept.width / devicePixelRatio,
      this.kept.height / devicePixelRatio,
    );
  }

  highlight(unit) {
    const { context } = this;
    context.beginPath();
    this.trace(unit);
    for (const [strokeStyle, lineWidth] of [
      ["white", 4],
      ["#111", 1.75],
    ]) {
      Object.assign(context, { strokeStyle, lineWidth, lineJoin: "round" }).stroke();
    }
  }

  /** Add a unit to the current path, and say whether any of it can be in sight. */
  trace(unit) {
    let isInSight = false;
    for (const ring of this.mesh.lines[unit]) isInSight = this.follow(ring) || isInSight;
    return isInSight;
  }

  follow(line) {
    const { context } = this;
    const { x, y } = this.screen;
    const vertices = this.isCoarse ? line.coarse : line.fine;
    if (this.camera.zoom > 1 && this.isOutOfSight(vertices)) return false;
    context.moveTo(x[vertices[0]], y[vertices[0]]);
    for (let k = 1; k < vertices.length; k++) context.lineTo(x[vertices[k]], y[vertices[k]]);
    return true;
  }

  /** Whether all the vertices lie beyond one side of the window. */
  isOutOfSight(vertices) {
    const { x, y } = this.screen;
    const { width, height } = this.camera;
    let sides = 0b1111;
    for (let index = 0; sides && index < vertices.length; index++) {
      const k = vertices[index];
      sides &= (x[k] < 0) | ((x[k] > width) << 1) | ((y[k] < 0) << 2) | ((y[k] > height) << 3);
    }
    return sides > 0;
  }

  stroke(lines, strokeStyle, width) {
    const { context } = this;
    // A line of up to one pixel of the device is many times faster to draw.
    const lineWidth = this.isCoarse ? Math.min(width, 1 / devicePixelRatio) : width;
    Object.assign(context, { strokeStyle, lineWidth, lineJoin: "bevel" });
    for (let first = 0; first < lines.length; first += LINES_PER_STROKE) {
      context.beginPath();
      for (const line of lines.slice(first, first + LINES_PER_STROKE)) this.follow(line);
      context.stroke();
    }
  }
}

function hatchTile() {
  const tile = Object.assign(document.createElement("canvas"), { width: 5, height: 5 });
  const context = tile.getContext("2d");
  context.fillStyle = "#e0e0e0";
  context.fillRect(0, 0, 5, 5);
  context.fillStyle = "#8c8c8c";
  for (let k = 0; k < 5; k++) context.fillRect(k, 4 - k, 1, 1);
  return tile;
}
