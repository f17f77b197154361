/** The guide mode by mode (Remark 2.11), for when A, Q and LᵀΣ⁻¹L are all diagonal. */
import { blend, dot, type Vector } from "../linear";
import type { Auxiliary, Guide, Quadratic } from "./guide";

/** The function x ↦ c + Σ (vᵢ xᵢ − uᵢ xᵢ²/2). */
export interface Information {
  u: Vector;
  v: Vector;
  c: number;
}

/** The same function, if it couples no two modes. */
export function diagonalOf(quadratic: Quadratic, size: number): Information | undefined {
  const { rows, target, constant } = quadratic;
  const u = new Float64Array(size);
  for (const row of rows) row.forEach((value, i) => (u[i] += value * value));
  const tolerance = 1e-10 * Math.max(...u);
  const [column, couplings] = [new Float64Array(rows.length), new Float64Array(size)];
  for (let i = 0; i < size; i++) {
    rows.forEach((row, j) => (column[j] = row[i]));
    blend(rows, column, couplings);
    if (couplings.some((value, k) => k !== i && Math.abs(value) > tolerance)) return undefined;
  }
  return { u, v: blend(rows, target, couplings), c: constant - dot(target, target) / 2 };
}

export function addInformation(a: Information, b: Information): Information {
  return { u: a.u.map((u, i) => u + b.u[i]), v: a.v.map((v, i) => v + b.v[i]), c: a.c + b.c };
}

function evaluate({ u, v, c }: Information, state: Vector): number {
  return state.reduce((total, x, i) => total + x * (v[i] - (u[i] * x) / 2), c);
}

export class DiagonalGuide implements Guide {
  /** ln g after 0, 1, 2, … steps. */
  readonly information: Information[] = [];
  private readonly variances: Vector;

  constructor({ steps, decay, covariance, shifts }: Auxiliary, last: Information) {
    this.variances = covariance as Vector;
    this.information[steps] = last;
    for (let k = steps - 1; k >= 0; k--) {
      const later = this.information[k + 1];
      const now = { u: later.u.slice(), v: later.v.slice(), c: later.c };
      (decay as Vector).forEach((s, i) => {
        const [q, b] = [this.variances[i], shifts[k]?.[i] ?? 0];
        const d = 1 + q * later.u[i];
        const [u, v] = [later.u[i] / d, later.v[i] / d];
        now.c += (q * d * v * v - Math.log(d)) / 2 + b * (v - (u * b) / 2);
        now.u[i] = s * s * u;
        now.v[i] = s * (v - u * b);
      });
      this.information[k] = now;
    }
  }

  begin(state: Vector): number {
    return evaluate(this.information[0], state);
  }

  steer(step: number, mean: Vector, excess: Vector, shock: Vector): number {
    const { u, v } = this.information[step + 1];
    let logWeight = 0;
    for (let i = 0; i < shock.length; i++) {
      const q = this.variances[i];
      const shrink = 1 / (1 + q * u[i]);
      logWeight += shrink * excess[i] * (v[i] - u[i] * (mean[i] - excess[i] / 2));
      shock[i] = Math.sqrt(shrink) * shock[i] + shrink * q * (v[i] - u[i] * mean[i]);
    }
    return logWeight;
  }

  end(state: Vector): number {
    return evaluate(this.information.at(-1)!, state);
  }
}
