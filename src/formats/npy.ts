/** NumPy's .npy format. */
import { UserError } from "../errors";
import { formatShape, type NdArray, range, sizeOf, transpose } from "../math/ndarray";
import { bytesOf } from "./bytes";
import { readBytes } from "./files";

const MAGIC = Buffer.from("\x93NUMPY", "latin1");

type Reader = (view: DataView, offset: number, littleEndian: boolean) => number;

const READERS: Record<string, Reader> = {
  b1: (view, at) => view.getUint8(at),
  u1: (view, at) => view.getUint8(at),
  i4: (view, at, little) => view.getInt32(at, little),
  i8: (view, at, little) => Number(view.getBigInt64(at, little)),
  f4: (view, at, little) => view.getFloat32(at, little),
  f8: (view, at, little) => view.getFloat64(at, little),
};

export function decodeNpy(bytes: Buffer, file: string): NdArray {
  const fail = (cause: string): never => {
    throw new UserError(`${file} is not a readable .npy file: ${cause}.`);
  };
  if (bytes.length < 12 || !bytes.subarray(0, 6).equals(MAGIC)) fail("it lacks NumPy's signature");
  const start = bytes[6] === 1 ? 10 + bytes.readUInt16LE(8) : 12 + bytes.readUInt32LE(8);
  const header = bytes.toString("latin1", 10, Math.min(start, bytes.length));
  const [, order, type] =
    /'descr':\s*'([<>|])(\w+)'/.exec(header) ?? fail("it holds no plain type");
  const [, lengths] = /'shape':\s*\(([\d, ]*)\)/.exec(header) ?? fail("it states no shape");
  const read = Object.hasOwn(READERS, type) ? READERS[type] : fail(`type ${type} is unsupported`);
  const shape = (lengths.match(/\d+/g) ?? []).map(Number);
  const width = Number(type.slice(1));
  if (start + sizeOf(shape) * width > bytes.length) {
    fail(`it is too short for its shape ${formatShape(shape)}`);
  }
  const view = new DataView(bytes.buffer, bytes.byteOffset + start);
  const data = new (type === "f4" || width === 1 ? Float32Array : Float64Array)(sizeOf(shape));
  for (let i = 0; i < data.length; i++) data[i] = read(view, i * width, order !== ">");
  if (!/'fortran_order':\s*True/.test(header)) return { shape, data };
  return transpose({ shape: shape.toReversed(), data }, range(0, shape.length).reverse());
}

export function readNpy(file: string): NdArray {
  return decodeNpy(readBytes(file), file);
}

export function encodeNpy({ shape, data }: NdArray): Buffer {
  const type = `<${data instanceof Int32Array ? "i" : "f"}${data.BYTES_PER_ELEMENT}`;
  const lengths = shape.length === 1 ? `${shape[0]},` : shape.join(", ");
  const fields = `{'descr': '${type}', 'fortran_order': False, 'shape': (${lengths}), }`;
  const header = fields.padEnd(Math.ceil((fields.length + 11) / 64) * 64 - 11) + "\n";
  const version = Buffer.from([1, 0, header.length & 255, header.length >> 8]);
  return Buffer.concat([MAGIC, version, Buffer.from(header), bytesOf(data)]);
}
