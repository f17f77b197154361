/** Public data sets that are kept outside the repository. */
import * as fs from "node:fs";
import * as path from "node:path";
import { UserError } from "../index";
import { packageRoot } from "../src/formats/files";

/** The path of a file or folder under PRIORKIT_DATA, or else under ../shared/data. */
export function publicData(name: string): string {
  const target = path.join(
    process.env.PRIORKIT_DATA ?? path.join(packageRoot(), "../shared/data"),
    name,
  );
  if (fs.existsSync(target)) return target;
  throw new UserError(`This needs ${target}. Set PRIORKIT_DATA to the folder that holds ${name}.`);
}
