/** `npm run docs`: writes the files that follow from the trainers' and solvers' declarations. */
import * as path from "node:path";
import { runProgram } from "../cli/terminal";
import { packageRoot, writeAtomic } from "../src/formats/files";
import { GENERATORS } from "./docs";

runProgram(async () => {
  for (const [file, generate] of Object.entries(GENERATORS)) {
    writeAtomic(path.join(packageRoot(), file), await generate());
    console.log(file);
  }
});
