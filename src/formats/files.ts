/** Reading with clear errors, and writing that survives a crash. */
import * as fs from "node:fs";
import * as path from "node:path";
import { codeOf, messageOf, RunError, UserError } from "../errors";

const CAUSES: Record<string, string> = {
  ENOENT: "there is no such file",
  EISDIR: "it is a folder, not a file",
  ENOTDIR: "a part of that path is a file, not a folder",
  EEXIST: "a file stands where a folder is needed",
  EACCES: "permission is denied",
  EROFS: "the file system is read-only",
  ENOSPC: "the disk is full",
  EDQUOT: "the disk quota is used up",
  EFBIG: "the file would pass the size limit",
};

function causeOf(error: unknown): string {
  return CAUSES[codeOf(error) ?? ""] ?? messageOf(error);
}

export function readBytes(file: string): Buffer {
  try {
    return fs.readFileSync(file);
  } catch (error) {
    throw new UserError(`Cannot read ${file}: ${causeOf(error)}.`);
  }
}

/** Runs file operations that write `target`, and explains a failure in plain words. */
export function writing<T>(target: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    const code = codeOf(error);
    if (!code) throw error;
    const message = `Cannot write ${target}: ${causeOf(error)}.`;
    const outOfRoom = ["ENOSPC", "EDQUOT", "EFBIG", "EIO"].includes(code);
    throw outOfRoom ? new RunError(message) : new UserError(message);
  }
}

export function writeSynced(file: string, content: string | Uint8Array): void {
  const descriptor = fs.openSync(file, "w");
  try {
    fs.writeFileSync(descriptor, content);
    fs.fsyncSync(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

/** Makes the folder's entries durable. Windows has no such call, and needs none. */
export function syncFolder(folder: string): void {
  if (process.platform === "win32") return;
  const descriptor = fs.openSync(folder, "r");
  try {
    fs.fsyncSync(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

/** The hidden name under which a file or folder is written until it is whole. */
export function partialName(target: string): string {
  return path.join(path.dirname(target), `.${path.basename(target)}.partial`);
}

/** Writes a file so that readers see the old content or the new, never a part. */
export function writeAtomic(file: string, content: string | Uint8Array): void {
  const partial = partialName(file);
  writing(file, () => {
    fs.mkdirSync(path.dirname(file), { recursive: true });
    try {
      writeSynced(partial, content);
      fs.renameSync(partial, file);
    } finally {
      fs.rmSync(partial, { force: true });
    }
    syncFolder(path.dirname(file));
  });
}

export function writeJson(file: string, value: unknown): void {
  writeAtomic(file, JSON.stringify(value, null, 2) + "\n");
}

/** `base` if nothing has that name, or else the first free one of `base-2`, `base-3`, … */
export function freeName(base: string): string {
  let name = base;
  for (let n = 2; fs.existsSync(name); n++) name = `${base}-${n}`;
  return name;
}

/** The folder that holds our package.json, in a checkout and when installed alike. */
export function packageRoot(): string {
  let folder = __dirname;
  while (!fs.existsSync(path.join(folder, "package.json"))) folder = path.dirname(folder);
  return folder;
}
