/** Explicit Runge–Kutta integration of arrays. */
import { RunError } from "../errors";
import { map, type NdArray, zeros } from "./ndarray";
import { clamp, sum } from "./statistics";

/** The slope of each part of the state. */
export type Field = (state: NdArray[], time: number) => Promise<NdArray[]>;

/** Row i weighs the slopes so far into the next point. The last row gives the step's result. */
type Tableau = readonly (readonly number[])[];

const FIXED = {
  euler: [[1]],
  midpoint: [[1 / 2], [0, 1]],
  rk4: [[1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]],
} satisfies Record<string, Tableau>;

const DORMAND_PRINCE: Tableau = [
  [1 / 5],
  [3 / 40, 9 / 40],
  [44 / 45, -56 / 15, 32 / 9],
  [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
  [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
  [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
];

/** The fifth-order weights less the fourth-order ones. */
const ERROR_WEIGHTS = [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40];

const MOST_ADAPTIVE_STEPS = 2000;

export const ODE_METHODS = ["euler", "midpoint", "rk4", "adaptive"] as const;

export interface OdeOptions {
  from: number;
  /** It may lie before `from`. */
  to: number;
  /** By default "adaptive", which is Dormand and Prince's 5(4) pair. */
  method?: (typeof ODE_METHODS)[number];
  /** The number of equal steps; for "adaptive", it sets only the first step. */
  steps?: number;
  /** The error that "adaptive" allows in a step, relative to 1 + |state|. */
  tolerance?: number;
  onProgress?: (fraction: number) => void;
}

/** state + h Σ weightᵢ slopeᵢ */
function advance(
  state: NdArray[],
  h: number,
  weights: readonly number[],
  slopes: NdArray[][],
): NdArray[] {
  return state.map(({ shape, data: start }, part) => {
    const data = start.slice();
    weights.forEach((weight, i) => {
      const slope = slopes[i][part].data;
      if (weight !== 0) for (let j = 0; j < data.length; j++) data[j] += h * weight * slope[j];
    });
    return { shape, data };
  });
}

/** One step. `slopes` starts with the slope at `state`, and gains those of the inner points. */
async function step(
  field: Field,
  tableau: Tableau,
  { state, time, h }: { state: NdArray[]; time: number; h: number },
  slopes: NdArray[][],
): Promise<NdArray[]> {
  for (const row of tableau.slice(0, -1)) {
    slopes.push(await field(advance(state, h, row, slopes), time + h * sum(row)));
  }
  return advance(state, h, tableau.at(-1)!, slopes);
}

/** The largest root-mean-square error of any part, relative to 1 + |state|. */
function relativeError(state: NdArray[], h: number, slopes: NdArray[][]): number {
  const origin = state.map(({ shape }) => zeros(shape));
  const errors = advance(origin, h, ERROR_WEIGHTS, slopes).map((error, part) => {
    const squares = map(error, (value, i) => (value / (1 + Math.abs(state[part].data[i]))) ** 2);
    return Math.sqrt(sum(squares.data) / squares.data.length);
  });
  return Math.max(...errors);
}

async function adapt(field: Field, start: NdArray[], options: OdeOptions): Promise<NdArray[]> {
  const { from, to, steps = 20, tolerance = 1e-4, onProgress } = options;
  let [state, done, share] = [start, 0, 1 / steps];
  let slope = await field(state, from);
  for (let attempt = 0; attempt < MOST_ADAPTIVE_STEPS && share > 1e-10; attempt++) {
    const last = share >= 1 - done;
    if (last) share = 1 - done;
    const [time, h, slopes] = [from + done * (to - from), share * (to - from), [slope]];
    const next = await step(field, DORMAND_PRINCE, { state, time, h }, slopes);
    slopes.push(await field(next, last ? to : time + h));
    const excess = relativeError(state, h, slopes) / tolerance;
    if (excess <= 1) {
      [state, slope, done] = [next, slopes.at(-1)!, done + share];
      onProgress?.(done);
      if (last) return state;
    }
    share *= Number.isNaN(excess) ? 0.2 : clamp(0.9 * excess ** -0.2, 0.2, 5);
  }
  throw new RunError(
    `The ODE could not be followed past time ${(from + done * (to - from)).toPrecision(3)}: ` +
      "its field is too steep or not finite. Loosen the tolerance, or train for longer.",
  );
}

/** Follows d(state)/dt = field(state, t) from `from` to `to`. */
export async function integrate(
  field: Field,
  start: NdArray[],
  options: OdeOptions,
): Promise<NdArray[]> {
  const { from, to, method = "adaptive", steps = 50, onProgress } = options;
  if (method === "adaptive") return adapt(field, start, options);
  const h = (to - from) / steps;
  let state = start;
  for (let i = 0; i < steps; i++) {
    const time = from + i * h;
    state = await step(field, FIXED[method], { state, time, h }, [await field(state, time)]);
    onProgress?.((i + 1) / steps);
  }
  return state;
}
