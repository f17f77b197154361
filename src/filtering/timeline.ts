import { range } from "../math/ndarray";

/** The time up to one observation, in equal steps. The first interval is the start, and has none. */
export interface Interval {
  from: number;
  to: number;
  steps: number;
  /** The length of a step. */
  h: number;
  /** The numbers of steps after which the field is kept, as a frame. The last is `steps`. */
  kept: number[];
}

/** `times` begin with the start. About `frames` frames are kept, and one at each of the times. */
export function timeline(times: readonly number[], timeStep: number, frames: number): Interval[] {
  const stride = Math.max(1, Math.round((times.at(-1)! - times[0]) / timeStep / frames));
  return times.map((to, i) => {
    if (i === 0) return { from: to, to, steps: 0, h: timeStep, kept: [0] };
    const from = times[i - 1];
    const steps = Math.max(1, Math.ceil((to - from) / timeStep - 1e-6));
    const count = Math.ceil(steps / stride);
    const kept = range(1, count + 1).map((frame) => Math.round((frame * steps) / count));
    return { from, to, steps, h: (to - from) / steps, kept };
  });
}

export function frameTimes(intervals: readonly Interval[]): number[] {
  return intervals.flatMap(({ to, steps, h, kept }) => kept.map((step) => to - (steps - step) * h));
}

export function stepCount(intervals: readonly Interval[]): number {
  return intervals.reduce((total, { steps }) => total + steps, 0);
}

/** For each interval, the position of its last frame among all frames. */
export function lastFrames(intervals: readonly Interval[]): number[] {
  let count = 0;
  return intervals.map(({ kept }) => (count += kept.length) - 1);
}
