/** The guide as one Gaussian observation of the state: the stacked and the Riccati forms. */
import {
  addScaled,
  apply,
  blend,
  cholesky,
  dot,
  gram,
  logDeterminant,
  type Pair,
  project,
  projectPair,
  type Rows,
  solveLower,
  solveRows,
  solveUpper,
  spectrum,
  type Vector,
  vectors,
} from "../linear";
import { type Auxiliary, type Guide, type Quadratic, valueOf } from "./guide";

/** The sum of two quadratics, as their rows one above the other (Theorem 2.6). */
export function stack(a: Quadratic, b: Quadratic): Quadratic {
  return {
    rows: [...a.rows, ...b.rows],
    target: Float64Array.from([...a.target, ...b.target]),
    constant: a.constant + b.constant,
  };
}

/**
 * The same function with as many rows as U = BᵀB has rank. The Riccati equations (Theorem 2.9)
 * carry only U, V = Bᵀz and a constant; this carries them as a factor, so U stays positive.
 */
export function compress(quadratic: Quadratic): Quadratic {
  const { rows, target, constant } = quadratic;
  if (rows.length === 0) return quadratic;
  const { values, directions } = spectrum(gram(rows));
  const kept = directions.filter((_, i) => values[i] > 1e-13 * values.at(-1)!);
  const rotated = project(kept, target, new Float64Array(kept.length));
  return {
    rows: kept.map((direction) => blend(rows, direction, new Float64Array(rows[0].length))),
    target: rotated,
    constant: constant - (dot(target, target) - dot(rotated, rotated)) / 2,
  };
}

/** With R the covariance of the target given the state, before (R⁻) and after (R⁺) one step: */
interface Step {
  /**
   * How the target depends on the state after the step: B = rows · diag(reach). If A is diagonal
   * only `reach` changes, and all steps share rows that stay in the processor's cache.
   */
  rows: Rows;
  reach: Vector;
  /** R⁻ − R⁺. */
  gained: Rows;
  /** The Cholesky factor L⁻ of R⁻, and L⁻ + L⁺. */
  before: Rows;
  both: Rows;
}

export class StackedGuide implements Guide {
  /** ln g at the start of the interval. */
  readonly first: Quadratic;
  private readonly steps: Step[] = [];
  /** The target's offset from its forecast: at the start as a function, and along the path. */
  private readonly offset: Pick<Quadratic, "rows" | "target">;
  private readonly residual: Vector;
  private readonly pull: Vector;
  /** A step's excess and shock, times `reach`, and what the target sees of them. */
  private readonly scaled: Pair;
  private readonly seen: Pair;

  constructor(
    private readonly auxiliary: Auxiliary,
    private readonly last: Quadratic,
  ) {
    const { steps, decay, root, shifts } = auxiliary;
    const [rank, size] = [last.rows.length, decay.length];
    [this.residual, this.pull] = vectors(2, rank);
    [this.scaled, this.seen] = [size, rank].map((length) => {
      const [first, second] = vectors(2, length);
      return { first, second };
    });
    const target = last.target.slice();
    const [total, coloured] = [vectors(rank, rank), vectors(rank, size)];
    total.forEach((row, j) => (row[j] = 1));
    let [rows, after] = [last.rows, cholesky(total)];
    let reach: Vector = new Float64Array(size).fill(1);
    const scaled = this.scaled.first;
    for (let k = steps - 1; k >= 0; k--) {
      const gained = gram(
        rows.map((row, j) => apply(root, apply(reach, row, scaled), coloured[j])),
      );
      const before = cholesky(total.map((row, j) => addScaled(row, 1, gained[j])));
      const both = vectors(rank, rank);
      both.forEach((row, j) => addScaled(addScaled(row, 1, before[j]), 1, after[j]));
      this.steps[k] = { rows, reach, gained, before, both };
      const shift = shifts[k];
      if (shift) addScaled(target, -1, project(rows, apply(reach, shift, scaled), this.residual));
      if (Array.isArray(decay)) rows = rows.map((row) => blend(decay, row, new Float64Array(size)));
      else reach = apply(decay, reach, new Float64Array(size));
      after = before;
    }
    rows = rows.map((row) => apply(reach, row, new Float64Array(size)));
    this.offset = { rows, target };
    this.first = {
      rows: solveRows(after, rows),
      target: solveLower(after, target, new Float64Array(rank)),
      constant: last.constant - logDeterminant(after),
    };
  }

  begin(state: Vector): number {
    const { offset, residual, pull } = this;
    residual.set(offset.target);
    addScaled(residual, -1, project(offset.rows, state, pull));
    return valueOf(this.first, state);
  }

  /**
   * Andrews' square-root update, which needs no further noise. With ρ the residual and ξ the shock:
   *
   *     ξ ← ξ + C Bᵀ L⁻⁻ᵀ (L⁻⁻¹ ρ − (L⁻ + L⁺)⁻¹ B ξ)
   */
  steer(step: number, _mean: Vector, excess: Vector, shock: Vector): number {
    const { residual, pull, seen, scaled } = this;
    if (residual.length === 0) return 0;
    const { rows, reach, gained, before, both } = this.steps[step];
    const { first, second } = scaled;
    const size = shock.length;
    for (let i = 0; i < size; i++) {
      first[i] = reach[i] * excess[i];
      second[i] = reach[i] * shock[i];
    }
    projectPair(rows, scaled, seen);
    const misfit = dot(solveLower(before, residual, pull), pull);
    solveLower(before, addScaled(residual, -1, seen.first), pull);
    const logWeight = (misfit - dot(pull, pull)) / 2;

    addScaled(residual, -1, seen.second);
    solveUpper(before, addScaled(pull, -1, solveLower(both, seen.second, seen.second)));
    addScaled(residual, -1, project(gained, pull, seen.first));
    blend(rows, pull, first);
    const { covariance } = this.auxiliary;
    if (Array.isArray(covariance)) {
      addScaled(shock, 1, project(covariance, apply(reach, first, first), second));
    } else {
      for (let i = 0; i < size; i++) shock[i] += covariance[i] * reach[i] * first[i];
    }
    return logWeight;
  }

  end(state: Vector): number {
    return valueOf(this.last, state);
  }
}
