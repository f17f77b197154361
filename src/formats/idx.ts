/** IDX, the format of MNIST: two zero bytes, a type, the number of axes, their lengths, the values. */
import { UserError } from "../errors";
import { range } from "../math/ndarray";
import { type ArrayHeader, checkLength, type ValueType } from "./stored-array";

const TYPES: Partial<Record<number, ValueType>> = {
  8: "u1",
  9: "i1",
  11: "i2",
  12: "i4",
  13: "f4",
  14: "f8",
};

export function isIdx(bytes: Buffer): boolean {
  return bytes[0] === 0 && bytes[1] === 0 && TYPES[bytes[2]] !== undefined && bytes[3] > 0;
}

/** The header of a file of `length` bytes that begins with `bytes`. */
export function idxHeader(bytes: Buffer, file: string, length = bytes.length): ArrayHeader {
  if (!isIdx(bytes)) throw new UserError(`${file} is not an IDX file: it lacks the signature.`);
  const start = 4 + 4 * bytes[3];
  if (start > bytes.length) throw new UserError(`${file} is cut short inside its IDX header.`);
  const shape = range(0, bytes[3]).map((axis) => bytes.readUInt32BE(4 + 4 * axis));
  const header = { shape, type: TYPES[bytes[2]]!, littleEndian: false, fortran: false, start };
  checkLength(header, length, file);
  return header;
}
