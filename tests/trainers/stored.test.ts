/** What users stored with a release opens, whole, in every later one. */
import * as fs from "node:fs";
import * as path from "node:path";
import { loadPrior, resume, sample } from "../../index";
import { range } from "../../src/math/ndarray";
import { FORMAT_VERSION, readCheckpoint } from "../../src/training/checkpoint";
import { trainers } from "../../trainers/registry";
import { ROOT, scratchPath } from "../support/fixtures";
import { TOY_SETS } from "../support/toys";

const formatFolder = (version) => path.join(ROOT, "tests/fixtures", `format-${version}`);

test("every family has a checkpoint in the current format", () => {
  expect(fs.readdirSync(formatFolder(FORMAT_VERSION))).toEqual(trainers.names.toSorted());
});

describe.each(range(1, FORMAT_VERSION + 1))("format %i", (version) => {
  test.each(fs.readdirSync(formatFolder(version)))(
    "%s gives its samples, and resumes",
    async (name) => {
      const folder = path.join(formatFolder(version), name);
      const { examples, options, samples } = JSON.parse(
        fs.readFileSync(path.join(folder, "expected.json")),
      );
      using prior = loadPrior(folder);
      if (samples) expect(await sample(prior, { count: 1, options })).toBeNear(samples, 0.01);
      const { step } = await resume(folder, { dataset: TOY_SETS[examples](), out: scratchPath() });
      expect(step).toBeGreaterThan(readCheckpoint(folder).position.step);
    },
  );
});
