/** TensorBoard's event files: Event messages, framed as TFRecords. */
import { buf as crc32c } from "crc-32/crc32c";
import { encodeMessage, type Message, repeated } from "./protobuf";

function maskedChecksum(bytes: Uint8Array): Buffer {
  const crc = crc32c(bytes) >>> 0;
  const masked = Buffer.alloc(4);
  masked.writeUInt32LE((((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0);
  return masked;
}

function event(step: number, content: Message): Buffer {
  const body = encodeMessage([[1, { double: Date.now() / 1000 }], [2, step], ...content]);
  const length = Buffer.alloc(8);
  length.writeBigUInt64LE(BigInt(body.length));
  return Buffer.concat([length, maskedChecksum(length), body, maskedChecksum(body)]);
}

/** Opens a file. The session start makes TensorBoard drop older files' events from `step` on. */
export function startEvents(step: number): Buffer {
  return Buffer.concat([event(0, [[3, "brain.Event:2"]]), event(step, [[7, [[1, 1]]]])]);
}

// prettier-ignore
export function scalarEvent(step: number, scalars: Record<string, number>): Buffer {
  const values = Object.entries(scalars).map(([tag, float]): Message => [[1, tag], [2, { float }]]);
  return event(step, [[5, repeated(1, values)]]);
}

// prettier-ignore
export function imageEvent(step: number, tag: string, png: Buffer): Buffer {
  const [width, height] = [png.readUInt32BE(16), png.readUInt32BE(20)];
  const image: Message = [[1, height], [2, width], [3, 3], [4, png]];
  return event(step, [[5, [[1, [[1, tag], [4, image]]]]]]);
}
