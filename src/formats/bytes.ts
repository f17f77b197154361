import { createHash } from "node:crypto";

/** The bytes behind a typed array, without a copy. Every supported platform is little-endian. */
export function bytesOf(view: ArrayBufferView): Buffer {
  return Buffer.from(view.buffer, view.byteOffset, view.byteLength);
}

export function sha256(...parts: (ArrayBufferView | string)[]): string {
  const hash = createHash("sha256");
  for (const part of parts) hash.update(typeof part === "string" ? part : bytesOf(part));
  return hash.digest("hex");
}
