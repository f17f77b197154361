/** Float64 products and triangular solves that write into given arrays, for use at every time step. */
import { EigenvalueDecomposition, Matrix } from "ml-matrix";

export type Vector = Float64Array;
export type Rows = Float64Array[];
/** A square matrix: its diagonal, or all of its rows. */
export type LinearMap = Vector | Rows;

export function vectors(count: number, size: number): Rows {
  const all = new Float64Array(count * size);
  return rowsIn(all, count, size);
}

/** `count` rows that share memory with `data`. */
export function rowsIn(data: Vector, count: number, size: number): Rows {
  return Array.from({ length: count }, (_, i) => data.subarray(i * size, (i + 1) * size));
}

export function toRows(matrix: Matrix): Rows {
  return matrix.to2DArray().map((row) => Float64Array.from(row));
}

export function toMatrix(map: LinearMap): Matrix {
  return Array.isArray(map) ? new Matrix(map) : Matrix.diag([...map]);
}

export function dot(a: Vector, b: Vector): number {
  let total = 0;
  for (let i = 0; i < a.length; i++) total += a[i] * b[i];
  return total;
}

/** out = B x, for the first `count` rows. Four rows go together, so x is loaded a quarter as often. */
export function project(rows: Rows, x: Vector, out: Vector, count = rows.length): Vector {
  const size = x.length;
  for (let j = 0; j < count; j += 4) {
    const second = Math.min(j + 1, count - 1);
    const third = Math.min(j + 2, count - 1);
    const fourth = Math.min(j + 3, count - 1);
    const a = rows[j];
    const b = rows[second];
    const c = rows[third];
    const d = rows[fourth];
    let sumA = 0;
    let sumB = 0;
    let sumC = 0;
    let sumD = 0;
    for (let i = 0; i < size; i++) {
      const value = x[i];
      sumA += a[i] * value;
      sumB += b[i] * value;
      sumC += c[i] * value;
      sumD += d[i] * value;
    }
    out[j] = sumA;
    out[second] = sumB;
    out[third] = sumC;
    out[fourth] = sumD;
  }
  return out;
}

export interface Pair {
  first: Vector;
  second: Vector;
}

/** B x for two vectors in one pass, since loading B is most of the cost. */
export function projectPair(rows: Rows, { first, second }: Pair, out: Pair): void {
  const size = first.length;
  const last = rows.length - 1;
  for (let j = 0; j <= last; j += 3) {
    const k = Math.min(j + 1, last);
    const l = Math.min(j + 2, last);
    const a = rows[j];
    const b = rows[k];
    const c = rows[l];
    // prettier-ignore
    let ax = 0, bx = 0, cx = 0, ay = 0, by = 0, cy = 0;
    for (let i = 0; i < size; i++) {
      const x = first[i];
      const y = second[i];
      ax += a[i] * x;
      ay += a[i] * y;
      bx += b[i] * x;
      by += b[i] * y;
      cx += c[i] * x;
      cy += c[i] * y;
    }
    out.first[j] = ax;
    out.first[k] = bx;
    out.first[l] = cx;
    out.second[j] = ay;
    out.second[k] = by;
    out.second[l] = cy;
  }
}

/** out = Bᵀ w. */
export function blend(rows: Rows, weights: Vector, out: Vector): Vector {
  const size = out.length;
  const last = rows.length - 1;
  out.fill(0);
  for (let j = 0; j <= last; j += 5) {
    const a = rows[j];
    const b = rows[Math.min(j + 1, last)];
    const c = rows[Math.min(j + 2, last)];
    const d = rows[Math.min(j + 3, last)];
    const e = rows[Math.min(j + 4, last)];
    const wa = weights[j];
    const wb = j + 1 <= last ? weights[j + 1] : 0;
    const wc = j + 2 <= last ? weights[j + 2] : 0;
    const wd = j + 3 <= last ? weights[j + 3] : 0;
    const we = j + 4 <= last ? weights[j + 4] : 0;
    for (let i = 0; i < size; i++) {
      out[i] += wa * a[i] + wb * b[i] + (wc * c[i] + wd * d[i]) + we * e[i];
    }
  }
  return out;
}

/** out = M x. */
export function apply(map: LinearMap, x: Vector, out: Vector): Vector {
  if (Array.isArray(map)) return project(map, x, out);
  for (let i = 0; i < out.length; i++) out[i] = map[i] * x[i];
  return out;
}

/** x += factor · y. */
export function addScaled(x: Vector, factor: number, y: Vector): Vector {
  for (let i = 0; i < x.length; i++) x[i] += factor * y[i];
  return x;
}

/** B Bᵀ. */
export function gram(rows: Rows): Rows {
  const product = vectors(rows.length, rows.length);
  rows.forEach((row, i) => {
    project(rows, row, product[i], i + 1);
    for (let j = 0; j < i; j++) product[j][i] = product[i][j];
  });
  return product;
}

/** The lower triangular L with L Lᵀ = C. Where C is singular, L has a column of zeros. */
export function cholesky(matrix: Rows): Rows {
  const lower = vectors(matrix.length, matrix.length);
  lower.forEach((row, i) => {
    for (let j = 0; j <= i; j++) {
      const above = lower[j];
      let rest = matrix[i][j];
      for (let k = 0; k < j; k++) rest -= row[k] * above[k];
      if (j < i) row[j] = above[j] === 0 ? 0 : rest / above[j];
      else row[j] = rest <= 1e-15 * matrix[i][i] ? 0 : Math.sqrt(rest);
    }
  });
  return lower;
}

/** out = L⁻¹ b, which may overwrite b. */
export function solveLower(lower: Rows, b: Vector, out: Vector): Vector {
  for (let i = 0; i < out.length; i++) {
    const row = lower[i];
    let rest = b[i];
    for (let k = 0; k < i; k++) rest -= row[k] * out[k];
    out[i] = rest / row[i];
  }
  return out;
}

/** x ← L⁻ᵀ x. */
export function solveUpper(lower: Rows, x: Vector): Vector {
  for (let i = x.length - 1; i >= 0; i--) {
    const row = lower[i];
    const solved = (x[i] /= row[i]);
    for (let k = 0; k < i; k++) x[k] -= row[k] * solved;
  }
  return x;
}

/** L⁻¹ B. */
export function solveRows(lower: Rows, rows: Rows): Rows {
  const solved: Rows = [];
  rows.forEach((row, i) => {
    const known = blend(solved, lower[i], new Float64Array(row.length));
    solved.push(row.map((value, k) => (value - known[k]) / lower[i][i]));
  });
  return solved;
}

export function logDeterminant(lower: Rows): number {
  return lower.reduce((total, row, i) => total + Math.log(row[i]), 0);
}

/** The eigenvalues of a symmetric matrix, rising, and its eigenvectors as rows. */
export function spectrum(matrix: Rows): { values: number[]; directions: Rows } {
  const found = new EigenvalueDecomposition(new Matrix(matrix), { assumeSymmetric: true });
  return { values: found.realEigenvalues, directions: toRows(found.eigenvectorMatrix.transpose()) };
}

/** The symmetric square root of a covariance. */
export function squareRoot(covariance: LinearMap): LinearMap {
  if (!Array.isArray(covariance)) return covariance.map(Math.sqrt);
  const { values, directions } = spectrum(covariance);
  const roots = Matrix.diag(values.map((value) => Math.sqrt(Math.max(value, 0))));
  const basis = new Matrix(directions);
  return toRows(basis.transpose().mmul(roots).mmul(basis));
}
