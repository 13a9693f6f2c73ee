/** From the poses' grids to the screen. Each pose fills the window, and one zoom applies to all. */

import { clamp } from "./numbers.js";

const MOST_ZOOM = 40; // beyond which the grid's steps would show
const PADDING = 6;

export class Camera {
  width = 1;
  height = 1;
  zoom = 1;
  panX = 0;
  panY = 0;

  resize(width, height) {
    Object.assign(this, { width, height });
    this.pan(0, 0);
  }

  /** Multiply the zoom, and keep this point of the screen still. */
  zoomAt(factor, x = this.width / 2, y = this.height / 2) {
    const change = clamp(this.zoom * factor, 1, MOST_ZOOM) / this.zoom;
    this.zoom *= change;
    this.pan(
      (1 - change) * (x - this.width / 2 - this.panX),
      (1 - change) * (y - this.height / 2 - this.panY),
    );
  }

  pan(dx, dy) {
    const [mostX, mostY] = [this.width, this.height].map((side) => (side * (this.zoom - 1)) / 2);
    this.panX = clamp(this.panX + dx, -mostX, mostX);
    this.panY = clamp(this.panY + dy, -mostY, mostY);
  }

  /** Pan to a point of the screen if it is near an edge or beyond. */
  reveal({ x, y }) {
    const [dx, dy] = [this.width / 2 - x, this.height / 2 - y];
    if (Math.abs(dx) > 0.4 * this.width || Math.abs(dy) > 0.4 * this.height) this.pan(dx, dy);
  }

  /** A point of the pose is at `left + scale * x`, `top + scale * y`. */
  placement({ size: [width, height] }) {
    const scale =
      this.zoom * Math.min((this.width - 2 * PADDING) / width, (this.height - 2 * PADDING) / height);
    const left = (this.width - scale * width) / 2 + this.panX;
    const top = (this.height - scale * height) / 2 + this.panY;
    return { scale, left, top };
  }
}
