/**
 * Eigenvectors of a symmetric matrix, by Householder reflections and implicit QL steps. Every inner
 * loop runs along a row, which is what makes matrices of order 1,000 a matter of seconds.
 */
import { type NdArray, ndarray } from "./ndarray";

interface Tridiagonal {
  diagonal: Float64Array;
  /** Entry i joins the rows i and i + 1. */
  beside: Float64Array;
  /** The basis in which the matrix is tridiagonal, one vector a row. */
  basis: Float64Array[];
}

function dot(a: Float64Array, b: Float64Array, length: number): number {
  let total = 0;
  for (let i = 0; i < length; i++) total += a[i] * b[i];
  return total;
}

/** Clears each row left of its neighbour of the diagonal, from the last up, with H = I − v vᵀ. */
function tridiagonalise(rows: Float64Array[]): Tridiagonal {
  const size = rows.length;
  const [beside, w] = [new Float64Array(size), new Float64Array(size)];
  for (let n = size - 1; n > 0; n--) {
    const v = rows[n];
    const length = Math.sqrt(dot(v, v, n));
    if (length === 0) continue;
    beside[n - 1] = v[n - 1] > 0 ? -length : length;
    v[n - 1] -= beside[n - 1];
    const scale = Math.sqrt(2 / dot(v, v, n));
    for (let i = 0; i < n; i++) v[i] *= scale;
    // H A H = A − v wᵀ − w vᵀ, with w = A v − (vᵀA v/2) v. Only the lower triangle is kept.
    for (let i = 0; i < n; i++) {
      const [row, weight] = [rows[i], v[i]];
      let total = row[i] * weight;
      for (let j = 0; j < i; j++) {
        total += row[j] * v[j];
        w[j] += row[j] * weight;
      }
      w[i] = total;
    }
    const half = dot(v, w, n) / 2;
    for (let i = 0; i < n; i++) w[i] -= half * v[i];
    for (let i = 0; i < n; i++) {
      const [row, a, b] = [rows[i], v[i], w[i]];
      for (let j = 0; j <= i; j++) row[j] -= a * w[j] + b * v[j];
    }
  }
  const basis = rows.map((_, i) => {
    const vector = new Float64Array(size);
    vector[i] = 1;
    for (let n = i + 1; n < size; n++) {
      const v = rows[n];
      const along = dot(v, vector, n);
      for (let j = 0; j < n; j++) vector[j] -= along * v[j];
    }
    return vector;
  });
  return { diagonal: Float64Array.from(rows, (row, i) => row[i]), beside, basis };
}

function rotate(a: Float64Array, b: Float64Array, cosine: number, sine: number): void {
  for (let i = 0; i < a.length; i++) {
    const [first, second] = [a[i], b[i]];
    a[i] = cosine * first - sine * second;
    b[i] = sine * first + cosine * second;
  }
}

/** One QL step with Wilkinson's shift, on the block of rows `top` to `bottom`. */
function sweep({ diagonal: d, beside: e, basis }: Tridiagonal, top: number, bottom: number): void {
  const gap = (d[top + 1] - d[top]) / (2 * e[top]);
  let lead = d[bottom] - d[top] + e[top] / (gap + (gap < 0 ? -1 : 1) * Math.hypot(gap, 1));
  let [cosine, sine, moved] = [1, 1, 0];
  for (let i = bottom - 1; i >= top; i--) {
    const [bulge, kept] = [sine * e[i], cosine * e[i]];
    const radius = Math.hypot(bulge, lead);
    if (i + 1 < bottom) e[i + 1] = radius;
    [cosine, sine] = radius > 0 ? [lead / radius, bulge / radius] : [1, 0];
    const below = d[i + 1] - moved;
    const coupling = (d[i] - below) * sine + 2 * cosine * kept;
    moved = sine * coupling;
    d[i + 1] = below + moved;
    lead = cosine * coupling - kept;
    rotate(basis[i], basis[i + 1], cosine, sine);
  }
  d[top] -= moved;
  e[top] = lead;
}

/** A = Σ valuesᵢ vᵢ vᵢᵀ, with vᵢ as row i of `vectors`. Reads only the lower triangle of A. */
export function symmetricEigen({ shape, data }: NdArray): { values: NdArray; vectors: NdArray } {
  const [size] = shape;
  const form = tridiagonalise(
    Array.from({ length: size }, (_, i) =>
      Float64Array.from(data.subarray(i * size, (i + 1) * size)),
    ),
  );
  const { diagonal, beside, basis } = form;
  const norm = diagonal.reduce(
    (most, d, i) => Math.max(most, Math.abs(d) + Math.abs(beside[i])),
    0,
  );
  for (let top = 0; top < size;) {
    let bottom = top;
    while (bottom < size - 1 && Math.abs(beside[bottom]) > 1e-13 * norm) bottom++;
    if (bottom === top) top++;
    else sweep(form, top, bottom);
  }
  const vectors = new Float64Array(size * size);
  basis.forEach((vector, i) => vectors.set(vector, i * size));
  return { values: ndarray(diagonal), vectors: ndarray(vectors, shape) };
}
