/** A quick fill with hard edges, for a moving map. Thousands of smooth paths take a browser too long. */

import { clamp } from "./numbers.js";

const NO_VALUE = 0xd0d0d0; // hatching, as it looks from afar

export class Scanlines {
  canvas = document.createElement("canvas");
  crossings = new Int32Array(1024);

  /** A canvas of this size with each unit in its colour, and clear elsewhere. */
  filled({ width, height }, lines, screen, colours) {
    if (this.image?.width !== width || this.image.height !== height) {
      Object.assign(this.canvas, { width, height });
      this.image = new ImageData(width, height);
    }
    const pixels = new Uint32Array(this.image.data.buffer).fill(0);
    for (let unit = 0; unit < lines.length; unit++) {
      const rgb = colours[unit] < 0 ? NO_VALUE : colours[unit];
      const abgr = 0xff000000 | ((rgb & 0xff) << 16) | (rgb & 0xff00) | (rgb >> 16);
      const ends = this.cross(lines[unit], screen, width, height).sort();
      for (let k = 0; k < ends.length; k += 2) {
        for (let pixel = ends[k]; pixel < ends[k + 1]; pixel++) pixels[pixel] = abgr;
      }
    }
    this.canvas.getContext("2d").putImageData(this.image, 0, 0);
    return this.canvas;
  }

  /** The pixels at which the rings cross the middle of a row. Sorted, they pair into the runs within. */
  cross(rings, { x, y }, width, height) {
    let found = 0;
    for (const { coarse: ring } of rings) {
      for (let k = 1; k < ring.length; k++) {
        const top = y[ring[k - 1]] < y[ring[k]] ? ring[k - 1] : ring[k];
        const bottom = ring[k - 1] + ring[k] - top;
        const slope = (x[bottom] - x[top]) / (y[bottom] - y[top]);
        const last = Math.min(Math.floor(y[bottom] + 0.5), height);
        for (let row = Math.max(Math.floor(y[top] + 0.5), 0); row < last; row++) {
          if (found === this.crossings.length)
            this.crossings = Int32Array.from([...this.crossings, ...this.crossings]);
          const column = Math.floor(x[top] + slope * (row + 0.5 - y[top]) + 0.5);
          this.crossings[found++] = row * width + clamp(column, 0, width);
        }
      }
    }
    return this.crossings.subarray(0, found);
  }
}
