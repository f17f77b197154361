/**
 * An equation on its grid's modes, stepped by the exponential Euler method, which is exact for the
 * linear part however stiff it is:
 *
 *     x′ = S x + Φ F(t, x) + N(0, C),   S = e^(Ah),   Φ = ∫₀ʰ e^(As) ds,   C = ∫₀ʰ e^(As) Q e^(Aᵀs) ds
 */
import { Matrix } from "ml-matrix";
import { UserError } from "../errors";
import { convolution, type Grid, modesOf } from "./grid";
import {
  addScaled,
  apply,
  type LinearMap,
  squareRoot,
  toMatrix,
  toRows,
  type Vector,
} from "./linear";
import type { Coefficients, Equation } from "./model";

export interface Transition {
  /** S. */
  decay: LinearMap;
  /** Φ. */
  response: LinearMap;
  /** C, and its symmetric root. */
  covariance: LinearMap;
  root: LinearMap;
}

function onModes(grid: Grid, given: Coefficients, name: string, scale = 1): LinearMap {
  const { nodes } = grid;
  const entries = typeof given === "number" ? new Array<number>(nodes).fill(given) : given;
  const fits = (row: number | readonly number[]): boolean =>
    typeof row === "number" || row.length === nodes;
  if (entries?.length !== nodes || !entries.every(fits)) {
    throw new UserError(
      `The equation's "${name}" must be a number, ${nodes} eigenvalues or a ${nodes} × ${nodes} matrix.`,
    );
  }
  if (typeof entries[0] === "number") {
    return Float64Array.from(entries as readonly number[], (value) => scale * value);
  }
  const half = (matrix: Matrix): Matrix =>
    new Matrix(matrix.to2DArray().map((row) => modesOf(grid, row))).transpose();
  return toRows(half(half(new Matrix(entries as number[][]))));
}

function diagonalTransition(rates: Vector, noise: Vector, h: number): Transition {
  const integral = (rate: number): number => (rate === 0 ? h : Math.expm1(rate * h) / rate);
  const covariance = rates.map((rate, i) => noise[i] * integral(2 * rate));
  const decay = rates.map((rate) => Math.exp(rate * h));
  return { decay, response: rates.map(integral), covariance, root: squareRoot(covariance) };
}

/** By Taylor series over a short step, which is then doubled until it is h long. */
function denseTransition(a: Matrix, q: Matrix, h: number): Transition {
  const doublings = Math.max(0, Math.ceil(Math.log2(8 * h * a.norm("frobenius"))));
  const short = h / 2 ** doublings;
  let [power, spread] = [Matrix.eye(a.rows), q.clone().mul(short)];
  let decay = power.clone();
  const [response, covariance] = [power.clone().mul(short), spread.clone()];
  for (let order = 1; order <= 10; order++) {
    power = a.mmul(power).mul(short / order);
    const half = a.mmul(spread).mul(short / (order + 1));
    spread = half.transpose().add(half);
    decay.add(power);
    response.add(power.clone().mul(short / (order + 1)));
    covariance.add(spread);
  }
  for (let i = 0; i < doublings; i++) {
    covariance.add(decay.mmul(covariance).mmul(decay.transpose()));
    response.add(decay.mmul(response));
    decay = decay.mmul(decay);
  }
  const rows = toRows(covariance);
  return {
    decay: toRows(decay),
    response: toRows(response),
    covariance: rows,
    root: squareRoot(rows),
  };
}

export class Dynamics {
  readonly linear: LinearMap;
  readonly noise: LinearMap;
  private readonly transitions = new Map<string, Transition>();
  private readonly convolve?: (modes: Vector, out: Vector) => void;
  private readonly field: Vector;
  private readonly force: Vector;

  constructor(
    readonly grid: Grid,
    readonly equation: Equation,
  ) {
    this.linear = onModes(grid, equation.linear, "linear");
    // The modes have unit Euclidean norm, so noise of eigenvalue q on L² gives each of them q/dx.
    this.noise = onModes(grid, equation.noise, "noise", 1 / grid.spacing);
    this.convolve = equation.kernel && convolution(grid, equation.kernel);
    this.field = new Float64Array(grid.nodes);
    this.force = new Float64Array(grid.nodes);
  }

  get isDiagonal(): boolean {
    return !Array.isArray(this.linear) && !Array.isArray(this.noise);
  }

  transition(h: number): Transition {
    const { linear, noise, transitions } = this;
    // Intervals of one length differ by rounding, and share their transition.
    const key = h.toPrecision(11);
    if (!transitions.has(key)) {
      transitions.set(
        key,
        this.isDiagonal
          ? diagonalTransition(linear as Vector, noise as Vector, Number(key))
          : denseTransition(toMatrix(linear), toMatrix(noise), Number(key)),
      );
    }
    return transitions.get(key)!;
  }

  /** F(t, x), in an array that the next call overwrites. */
  private nonlinearPart(time: number, state: Vector): Vector {
    const { grid, equation, field, force } = this;
    if (!equation.nonlinearity) return force;
    equation.nonlinearity(grid.toField(state, field), force, time);
    grid.toModes(force, field);
    this.convolve?.(field, force);
    return this.convolve ? force : field;
  }

  /** Writes the step's `mean`, S x + Φ F(t, x), and its `forced` part, Φ F(t, x). */
  advance(
    { decay, response }: Transition,
    time: number,
    state: Vector,
    mean: Vector,
    forced: Vector,
  ): void {
    const force = this.nonlinearPart(time, state);
    if (Array.isArray(decay) || Array.isArray(response)) {
      addScaled(apply(decay, state, mean), 1, apply(response, force, forced));
      return;
    }
    for (let i = 0; i < mean.length; i++) {
      mean[i] = decay[i] * state[i] + (forced[i] = response[i] * force[i]);
    }
  }

  /** Φ a(t), if the equation has a guess a. */
  guessed({ response }: Transition, time: number): Vector | undefined {
    const guess = this.equation.guess?.(time);
    return guess && apply(response, modesOf(this.grid, guess), new Float64Array(guess.length));
  }
}
