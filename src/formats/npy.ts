/** NumPy's .npy format, versions 1 to 3. Complex numbers are read as a last axis [real, imaginary]. */
import { UserError } from "../errors";
import type { NdArray } from "../math/ndarray";
import { bytesOf } from "./bytes";
import { readBytes } from "./files";
import { type ArrayHeader, checkLength, decodeArray, isValueType } from "./stored-array";

const MAGIC = Buffer.from("\x93NUMPY", "latin1");
const MAX_AXES = 64;

const UNREADABLE: Record<string, string> = {
  O: "it holds pickled Python objects, which are never loaded. Save np.stack(x).astype(float) instead",
  U: "it holds text, not numbers",
  S: "it holds text, not numbers",
  M: "it holds dates, not numbers",
  m: "it holds time spans, not numbers",
};

export function isNpy(bytes: Buffer): boolean {
  return bytes.subarray(0, 6).equals(MAGIC);
}

/** The header of a file of `length` bytes that begins with `bytes`. */
export function npyHeader(bytes: Buffer, file: string, length = bytes.length): ArrayHeader {
  const fail = (cause: string): never => {
    throw new UserError(`${file} is not a readable .npy file: ${cause}.`);
  };
  if (!isNpy(bytes)) fail("it lacks NumPy's signature");
  if (bytes.length < 12) fail("it is cut short inside its header");
  if (bytes[6] < 1 || bytes[6] > 3) fail(`its version, ${bytes[6]}, is unknown`);
  const [from, size] = bytes[6] === 1 ? [10, bytes.readUInt16LE(8)] : [12, bytes.readUInt32LE(8)];
  const start = from + size;
  if (start > bytes.length) fail("it is cut short inside its header");
  const text = bytes.toString("latin1", from, start).replaceAll('"', "'").replace(/\s/g, "");
  if (text.includes("'descr':[")) {
    fail("it holds records with named fields. Save structured_to_unstructured(x), or a CSV file");
  }
  const [, order, code] = /'descr':'([<>|=]?)(\w+)/.exec(text) ?? fail("it states no type");
  const [, fortran] = /'fortran_order':(True|False)/.exec(text) ?? fail("it states no order");
  const [, lengths] = /'shape':\(([\d,L]*)\)/.exec(text) ?? fail("it states no shape");
  const complex = /^c\d+$/.test(code);
  const type = complex ? `f${Number(code.slice(1)) / 2}` : code;
  if (!isValueType(type)) return fail(UNREADABLE[type[0]] ?? `its type, ${code}, is unknown`);
  const shape = (lengths.match(/\d+/g) ?? []).map(Number);
  if (shape.length > MAX_AXES) fail(`it has ${shape.length} axes`);
  if (complex) shape.push(2);
  const header = {
    shape,
    type,
    complex,
    littleEndian: order !== ">",
    fortran: fortran === "True",
    start,
  };
  checkLength(header, length, file);
  return header;
}

export function decodeNpy(bytes: Buffer, file: string): NdArray {
  return decodeArray(bytes, npyHeader(bytes, file));
}

/** All that precedes the values of an array of this shape and type. */
export function encodeNpyHeader({ shape, data }: NdArray): Buffer {
  const type = `<${data instanceof Int32Array ? "i" : "f"}${data.BYTES_PER_ELEMENT}`;
  const lengths = shape.length === 1 ? `${shape[0]},` : shape.join(", ");
  const fields = `{'descr': '${type}', 'fortran_order': False, 'shape': (${lengths}), }`;
  const header = fields.padEnd(Math.ceil((fields.length + 11) / 64) * 64 - 11) + "\n";
  const version = Buffer.from([1, 0, header.length & 255, header.length >> 8]);
  return Buffer.concat([MAGIC, version, Buffer.from(header)]);
}

export function readNpy(file: string): NdArray {
  return decodeNpy(readBytes(file), file);
}

export function encodeNpy(array: NdArray): Buffer {
  return Buffer.concat([encodeNpyHeader(array), bytesOf(array.data)]);
}
