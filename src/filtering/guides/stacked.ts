/** The guide as one Gaussian observation of the state: the stacked and the Riccati forms. */
import {
  addScaled,
  apply,
  applyTransposed,
  blend,
  cholesky,
  dot,
  gram,
  logDeterminant,
  project,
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
  /** How the target depends on the state after the step. */
  rows: Rows;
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
  private readonly small: Rows;
  private readonly large: Rows;

  constructor(
    private readonly auxiliary: Auxiliary,
    private readonly last: Quadratic,
  ) {
    const { steps, decay, root, shifts } = auxiliary;
    const [rank, size] = [last.rows.length, decay.length];
    this.small = vectors(2, rank);
    this.large = vectors(2, size);
    this.residual = new Float64Array(rank);
    const target = last.target.slice();
    const [total, coloured] = [vectors(rank, rank), vectors(rank, size)];
    total.forEach((row, j) => (row[j] = 1));
    let [rows, after] = [last.rows, cholesky(total)];
    for (let k = steps - 1; k >= 0; k--) {
      const gained = gram(rows.map((row, j) => apply(root, row, coloured[j])));
      const before = cholesky(total.map((row, j) => addScaled(row, 1, gained[j])));
      const both = vectors(rank, rank);
      both.forEach((row, j) => addScaled(addScaled(row, 1, before[j]), 1, after[j]));
      this.steps[k] = { rows, gained, before, both };
      const shift = shifts[k];
      if (shift) addScaled(target, -1, project(rows, shift, this.residual));
      const earlier = vectors(rank, size);
      rows = rows.map((row, j) => applyTransposed(decay, row, earlier[j]));
      after = before;
    }
    this.offset = { rows, target };
    this.first = {
      rows: solveRows(after, rows),
      target: solveLower(after, target, new Float64Array(rank)),
      constant: last.constant - logDeterminant(after),
    };
  }

  begin(state: Vector): number {
    const { offset, residual, small } = this;
    residual.set(offset.target);
    addScaled(residual, -1, project(offset.rows, state, small[0]));
    return valueOf(this.first, state);
  }

  /**
   * Andrews' square-root update, which needs no further noise. With ρ the residual and ξ the shock:
   *
   *     ξ ← ξ + C Bᵀ L⁻⁻ᵀ (L⁻⁻¹ ρ − (L⁻ + L⁺)⁻¹ B ξ)
   */
  steer(step: number, _mean: Vector, excess: Vector, shock: Vector): number {
    const { residual, small, large } = this;
    if (residual.length === 0) return 0;
    const { rows, gained, before, both } = this.steps[step];
    const pull = small[0];
    const seen = small[1];
    solveLower(before, residual, pull);
    const misfit = dot(pull, pull);
    addScaled(residual, -1, project(rows, excess, seen));
    solveLower(before, residual, pull);
    const logWeight = (misfit - dot(pull, pull)) / 2;

    addScaled(residual, -1, project(rows, shock, seen));
    solveUpper(before, addScaled(pull, -1, solveLower(both, seen, seen)));
    addScaled(residual, -1, project(gained, pull, seen));
    addScaled(shock, 1, apply(this.auxiliary.covariance, blend(rows, pull, large[0]), large[1]));
    return logWeight;
  }

  end(state: Vector): number {
    return valueOf(this.last, state);
  }
}
