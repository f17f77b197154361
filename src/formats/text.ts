import { readBytes } from "./files";

/** The text of a file in UTF-8, or in UTF-16 with a byte-order mark. */
export function readText(file: string): string {
  const bytes = readBytes(file);
  const mark = bytes.length >= 2 ? bytes.readUInt16BE(0) : 0;
  const encoding = mark === 0xfffe ? "utf-16le" : mark === 0xfeff ? "utf-16be" : "utf-8";
  return new TextDecoder(encoding).decode(bytes);
}
