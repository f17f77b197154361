/** Safetensors: an 8-byte header length, a JSON header, then the tensors' bytes. */
import { z } from "zod";
import { UserError } from "../errors";
import { formatShape, type NdArray, type NumberArray, sizeOf } from "../math/ndarray";
import { bytesOf } from "./bytes";
import { decodeValues } from "./stored-array";

export type NamedArrays = Map<string, NdArray>;

const TYPES = { F64: Float64Array, F32: Float32Array, I32: Int32Array };

/** Types of two bytes, which are read as float32, exactly. BF16 is the upper half of one. */
const WIDENED: Record<string, (bits: Uint16Array) => NumberArray> = {
  F16: (bits) => decodeValues(bytesOf(bits), { type: "f2", littleEndian: true }),
  BF16: (bits) => new Float32Array(new Uint32Array(bits).map((upper) => upper << 16).buffer),
};

const size = z.int().nonnegative();
const entrySchema = z.object({
  dtype: z.string(),
  shape: z.array(size),
  data_offsets: z.tuple([size, size]),
});

function typeName(data: NumberArray): string {
  return Object.entries(TYPES).find(([, type]) => data instanceof type)![0];
}

/** The same arrays always give the same bytes. */
export function encodeSafetensors(arrays: NamedArrays, metadata?: Record<string, string>): Buffer {
  // Wide types come first, so that every tensor is aligned.
  const width = (name: string): number => arrays.get(name)!.data.BYTES_PER_ELEMENT;
  const names = [...arrays.keys()].sort().sort((a, b) => width(b) - width(a));
  const header: Record<string, unknown> = { __metadata__: metadata };
  let offset = 0;
  for (const name of names) {
    const { data, shape } = arrays.get(name)!;
    const data_offsets = [offset, (offset += data.byteLength)];
    header[name] = { dtype: typeName(data), shape, data_offsets };
  }
  const json = Buffer.from(JSON.stringify(header));
  const start = Buffer.alloc(8 + Math.ceil(json.length / 8) * 8, " ");
  start.writeBigUInt64LE(BigInt(start.length - 8));
  json.copy(start, 8);
  return Buffer.concat([start, ...names.map((name) => bytesOf(arrays.get(name)!.data))]);
}

export function decodeSafetensors(bytes: Buffer, file: string): NamedArrays {
  return decodeWithMetadata(bytes, file).arrays;
}

export function decodeWithMetadata(
  bytes: Buffer,
  file: string,
): { arrays: NamedArrays; metadata: Record<string, string> } {
  const fail = (cause: string): never => {
    throw new UserError(`${file} is not a readable safetensors file: ${cause}.`);
  };
  const bodyStart = bytes.length < 8 ? Infinity : 8 + Number(bytes.readBigUInt64LE(0));
  if (bodyStart > bytes.length) fail("it ends inside its header");
  let header: Record<string, unknown> = {};
  try {
    header = z.looseObject({}).parse(JSON.parse(bytes.toString("utf8", 8, bodyStart)));
  } catch {
    fail("its header is not a JSON object");
  }
  const arrays: NamedArrays = new Map();
  let claimed = bodyStart;
  for (const [name, description] of Object.entries(header)) {
    if (name === "__metadata__") continue;
    const entry =
      entrySchema.safeParse(description).data ?? fail(`the entry "${name}" is malformed`);
    const narrow = Object.hasOwn(WIDENED, entry.dtype);
    if (!narrow && !Object.hasOwn(TYPES, entry.dtype))
      fail(`"${name}" has the unsupported type ${entry.dtype}`);
    const type = narrow ? Uint16Array : TYPES[entry.dtype as keyof typeof TYPES];
    const [start, end] = entry.data_offsets.map((offset) => bodyStart + offset);
    if (end - start !== sizeOf(entry.shape) * type.BYTES_PER_ELEMENT) {
      fail(`the bytes of "${name}" do not fit its shape ${formatShape(entry.shape)}`);
    }
    claimed += end - start;
    if (Math.max(end, claimed) > bytes.length) fail(`it ends inside "${name}"`);
    const data = new type(sizeOf(entry.shape));
    bytes.copy(bytesOf(data), 0, start, end);
    const values = data instanceof Uint16Array ? WIDENED[entry.dtype](data) : data;
    arrays.set(name, { shape: entry.shape, data: values });
  }
  const metadata = z.record(z.string(), z.string()).catch({}).parse(header.__metadata__);
  return { arrays, metadata };
}
