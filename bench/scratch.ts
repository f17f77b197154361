import * as fs from "node:fs";
import * as os from "node:os";
import * as path from "node:path";

/** Runs `work` with paths in a new temporary folder, which is removed afterwards. */
export async function withScratch<T>(
  work: (at: (name: string) => string) => Promise<T>,
): Promise<T> {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "priorkit-"));
  try {
    return await work((name) => path.join(folder, name));
  } finally {
    fs.rmSync(folder, { recursive: true });
  }
}
