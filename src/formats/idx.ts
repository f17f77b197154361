/** IDX, the format of MNIST. */
import { UserError } from "../errors";
import { range, sizeOf } from "../math/ndarray";

/** An IDX file of unsigned bytes, without a copy. */
export function decodeIdx(bytes: Buffer, file: string): { shape: number[]; data: Uint8Array } {
  const start = 4 + 4 * (bytes[3] ?? 0);
  if (bytes.length >= start && bytes.readUInt32BE(0) >> 8 === 8) {
    const shape = range(0, bytes[3]).map((axis) => bytes.readUInt32BE(4 + 4 * axis));
    if (start + sizeOf(shape) === bytes.length) return { shape, data: bytes.subarray(start) };
  }
  throw new UserError(`${file} is not a whole IDX file of bytes.`);
}
