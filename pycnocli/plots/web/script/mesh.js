/** The units' rings as lists of vertices, and what can be asked of them in any pose {x, y}. */

const SCANLINES = 13; // across a unit, in search of room for its name
const LABEL_SHAPE = 5; // a name is about so many times as wide as high
const SIDEWAYS_COST = 2; // to an arrow key, a unit to one side seems this much farther

export class Mesh {
  constructor({ arcStart, ringArcs, ringStart, unitStart, inside, outside, coarse }) {
    this.units = unitStart.length - 1;
    this.vertices = inside.length;
    const ring = (number) => {
      const vertices = [];
      for (const arc of ringArcs.subarray(ringStart[number], ringStart[number + 1])) {
        if (arc >= 0) for (let k = arcStart[arc]; k < arcStart[arc + 1] - 1; k++) vertices.push(k);
        else for (let k = arcStart[~arc + 1] - 1; k > arcStart[~arc]; k--) vertices.push(k);
      }
      return Int32Array.from([...vertices, vertices[0]]);
    };
    this.rings = Array.from({ length: this.units }, (_, unit) =>
      Array.from({ length: unitStart[unit + 1] - unitStart[unit] }, (_, k) => ring(unitStart[unit] + k)),
    );

    // A line has its vertices twice: all of them, and those that are enough while the map moves.
    const line = (fine) => ({
      fine,
      coarse: fine.filter((k, at) => coarse[k] || at % (fine.length - 1) === 0),
    });
    this.lines = this.rings.map((rings) => rings.map(line));
    [this.borders, this.coasts] = [[], []];
    for (let first = 0, k = 1; k < this.vertices; k++) {
      if (inside[k] === inside[first] && outside[k] === outside[first]) continue;
      const stretch = line(Int32Array.from({ length: k - first + 1 }, (_, step) => first + step));
      if (outside[first] >= 0)
        this.borders.push({ ...stretch, inside: inside[first], outside: outside[first] });
      else if (inside[first] >= 0) this.coasts.push(stretch);
      first = k;
    }
  }

  /** The unit at a point, or -1. */
  unitAt(pose, x, y) {
    return this.rings.findIndex(
      (rings) => crossings(rings, pose.x, pose.y, y).filter((at) => at < x).length % 2 === 1,
    );
  }

  /** The middle of a unit's roomiest place, and the width and height of that place. Poses remember it. */
  room(pose, unit) {
    pose.rooms[unit] ??= roomIn(this.rings[unit], pose);
    return pose.rooms[unit];
  }

  area(pose, unit) {
    return Math.abs(this.rings[unit].reduce((sum, ring) => sum + ringArea(ring, pose), 0));
  }
}

/** Of some points, the nearest to `from` in the direction (dx, dy), or -1. */
export function nextInDirection(points, from, dx, dy) {
  let [best, least] = [-1, Infinity];
  points.forEach(({ x, y }, index) => {
    const ahead = (x - from.x) * dx + (y - from.y) * dy;
    const cost = ahead + SIDEWAYS_COST * Math.abs((x - from.x) * dy - (y - from.y) * dx);
    if (ahead > 0 && cost < least) [best, least] = [index, cost];
  });
  return best;
}

function ringArea(ring, { x, y }) {
  let twice = 0;
  for (let k = 0, a = ring.at(-1); k < ring.length; a = ring[k++])
    twice += (x[a] - x[ring[k]]) * (y[a] + y[ring[k]]);
  return twice / 2;
}

/** The values of u at which the rings cross the line v = level. */
function crossings(rings, u, v, level) {
  const found = [];
  for (const ring of rings) {
    for (let k = 0, a = ring.at(-1); k < ring.length; a = ring[k++]) {
      const b = ring[k];
      if (v[a] > level !== v[b] > level) found.push(u[a] + ((level - v[a]) / (v[b] - v[a])) * (u[b] - u[a]));
    }
  }
  return found;
}

/** The stretches of that line which lie within the rings. */
function stretches(rings, u, v, level) {
  const ends = crossings(rings, u, v, level).sort((a, b) => a - b);
  return ends.flatMap((end, k) => (k % 2 ? [[ends[k - 1], end]] : []));
}

function roomIn(rings, pose) {
  const { x, y } = pose;
  const areas = rings.map((ring) => Math.abs(ringArea(ring, pose)));
  const shell = rings[areas.indexOf(areas.reduce((a, b) => Math.max(a, b)))];
  const top = shell.reduce((least, k) => Math.min(least, y[k]), Infinity);
  const bottom = shell.reduce((most, k) => Math.max(most, y[k]), -Infinity);
  const reach = (u, v, level, from) => {
    const [low, high] = stretches(rings, u, v, level).find(([a, b]) => a <= from && from <= b) ?? [
      from,
      from,
    ];
    return Math.min(from - low, high - from);
  };
  let best = { x: x[shell[0]], y: y[shell[0]], width: 0, height: 0, score: 0 };
  for (let line = 1; line <= SCANLINES; line++) {
    const share = line / (SCANLINES + 1);
    const level = top + share * (bottom - top);
    for (const [left, right] of stretches([shell], x, y, level)) {
      const middle = (left + right) / 2;
      const height = 2 * reach(y, x, middle, level);
      const rise = Math.min(height / 2, (right - left) / LABEL_SHAPE) / 2;
      const width = 2 * Math.min(reach(x, y, level - rise, middle), reach(x, y, level + rise, middle));
      const score = width * Math.sqrt(height) * (1 - Math.abs(share - 0.5));
      if (score > best.score) best = { x: middle, y: level, width, height, score };
    }
  }
  return best;
}
