import { execFileSync } from "node:child_process";
import { ROOT, scratchPath } from "../support/fixtures";

test("the example with its own network, loss and operator trains, resumes and solves", () => {
  const args = ["scripts/launch.js", "examples/own-prior.ts", scratchPath()];
  const output = execFileSync(process.execPath, args, { cwd: ROOT, encoding: "utf8" });
  expect(output).toContain("Trained for 1000 steps");
  const [without, solved] = [...output.matchAll(/^Error .*: (.*)$/gm)].map(([, text]) =>
    Number(text),
  );
  expect(solved).toBeLessThan(without / 2);
});
