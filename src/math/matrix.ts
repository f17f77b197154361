/** Between arrays and the matrices of ml-matrix. */
import { Matrix } from "ml-matrix";
import { type NdArray, ndarray } from "./ndarray";

export function toMatrix({ shape: [rows, columns], data }: NdArray): Matrix {
  return Matrix.from1DArray(rows, columns, Array.from(data));
}

/** In float32. */
export function fromMatrix(matrix: Matrix): NdArray {
  return ndarray(matrix.to1DArray(), [matrix.rows, matrix.columns]);
}
