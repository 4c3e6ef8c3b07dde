/** Series that stay bounded however long they are fed, and lose no extreme. Positions are samples. */

const MOST_POINTS = 1800;
const CELLS = 450;

/** The least and greatest value from each position to the next. Null marks a gap. */
export class Envelope {
  /** @type {number[]} */ at = [];
  /** @type {(number | null)[]} */ low = [];
  /** @type {(number | null)[]} */ high = [];

  /** A position that is already the last is widened. @param {number} at @param {number | null} low @param {number | null} high */
  add(at, low, high) {
    const last = this.at.length - 1;
    if (at < this.at[last]) return;
    if (at !== this.at[last]) {
      this.at.push(at);
      this.low.push(low);
      this.high.push(high);
    } else if (low !== null && high !== null) {
      this.low[last] = Math.min(this.low[last] ?? low, low);
      this.high[last] = Math.max(this.high[last] ?? high, high);
    }
  }

  /** @param {number} sample */
  dropBefore(sample) {
    const stale = countBefore(this.at, sample);
    for (const column of [this.at, this.low, this.high]) column.splice(0, stale);
  }

  /** Joins neighbours once there are too many. */
  coarsen() {
    if (this.at.length <= MOST_POINTS) return;
    const { at, low, high } = this;
    const width = cellWidth(at);
    [this.at, this.low, this.high] = [[], [], []];
    at.forEach((each, index) => this.add(Math.floor(each / width) * width, low[index], high[index]));
  }
}

/** A value that holds from each position to the next. */
export class Steps {
  /** @type {number[]} */ at = [];
  /** @type {(number | null)[]} */ values = [];

  /** A new connection repeats the recent past, so they do not always come in order. @param {number} at @param {number | null} value */
  add(at, value) {
    let index = this.at.length;
    while (index && this.at[index - 1] > at) index--;
    const replaces = this.at[index - 1] === at ? 1 : 0;
    this.at.splice(index - replaces, replaces, at);
    this.values.splice(index - replaces, replaces, value);
  }

  /** @param {number} sample */
  dropBefore(sample) {
    const stale = countBefore(this.at, sample);
    for (const column of [this.at, this.values]) column.splice(0, stale);
  }

  /** Once there are too many, keeps the lowest, highest and last of each stretch. */
  coarsen() {
    if (this.at.length <= MOST_POINTS) return;
    const { at, values } = this;
    const width = cellWidth(at);
    const kept = new Set([0]);
    for (let index = 0; index < at.length;) {
      const cell = Math.floor(at[index] / width);
      let [lowest, highest] = [index, index];
      for (; Math.floor(at[index] / width) === cell; index++) {
        if ((values[index] ?? Infinity) < (values[lowest] ?? Infinity)) lowest = index;
        if ((values[index] ?? -Infinity) > (values[highest] ?? -Infinity)) highest = index;
      }
      kept
        .add(lowest)
        .add(highest)
        .add(index - 1);
    }
    this.at = at.filter((_, index) => kept.has(index));
    this.values = values.filter((_, index) => kept.has(index));
  }

  /** The steps up to `now`, each drawn out to its end. @param {number} now */
  until(now) {
    const drawn = new Steps();
    for (let index = 0; this.at[index] < now; index++) {
      const [value, end] = [this.values[index], Math.min(this.at[index + 1] ?? now, now)];
      drawn.add(this.at[index], value);
      if (end === now) drawn.add(now, value);
      else if (value !== null && this.values[index + 1] === null) drawn.add(end - 0.5, value);
    }
    return drawn;
  }
}

/** How many points can go, keeping the one that reaches over `sample`. @param {number[]} at @param {number} sample */
function countBefore(at, sample) {
  let count = 0;
  while (at[count + 1] <= sample) count++;
  return count;
}

/** A power of two, so that the cells of one coarsening nest in those of the next. @param {number[]} at */
function cellWidth(at) {
  return 2 ** Math.max(0, Math.ceil(Math.log2((at[at.length - 1] - at[0]) / CELLS)));
}

/**
 * @template Value
 * @param {Map<string, Value>} map @param {string} key @param {new () => Value} Kind
 */
export function entryOf(map, key, Kind) {
  const value = map.get(key) ?? new Kind();
  map.set(key, value);
  return value;
}
