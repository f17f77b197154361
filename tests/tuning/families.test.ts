/** Every trainer in the registry can fine-tune its own checkpoints, with LoRA where it has layers. */
import * as path from "node:path";
import * as yaml from "yaml";
import { train } from "../../index";
import { readText } from "../../src/formats/text";
import { isAdaptable } from "../../src/nn/lora";
import { readCheckpoint } from "../../src/training/checkpoint";
import { trainers } from "../../trainers/registry";
import { ROOT, scratchPath, toyImages, toyTable } from "../support/fixtures";

test.each(trainers.names)("%s goes on from its checkpoint", async (trainer) => {
  const [tiny] = yaml.parse(readText(path.join(ROOT, "tests/trainers/tiny", `${trainer}.yaml`)));
  const { examples, sample, model, ...rest } = tiny;
  const dataset =
    examples === "table" ? toyTable() : toyImages({ labelled: examples === "labelled images" });
  const config = {
    ...rest,
    train: {
      ...rest.train,
      steps: 1,
      batchSize: 4,
      accumulate: 1,
      sampleEvery: 0,
      validateEvery: 0,
    },
  };
  const base = await train({ ...config, trainer, model }, { dataset, out: scratchPath() });
  using pretrained = base.prior;
  const lora = pretrained.weights.parameters.some((p) => p.trainable && isAdaptable(p));

  // Another seed, so that weights drawn afresh could not pass for inherited ones.
  const tuning = { ...config, initFrom: base.directory, seed: 1, lora };
  const result = await train(tuning, {
    dataset,
    out: scratchPath(),
    set: ["train.keepCheckpoints=99"],
  });
  using tuned = result.prior;
  const first = readCheckpoint(path.join(result.directory, "step-000000"));
  expect(first.spec).toEqual(readCheckpoint(base.directory).spec);
  const inherited = pretrained.weights.toArrays();
  for (const name of first.origin.added) inherited.delete(name);
  for (const [name, array] of inherited) expect(first.model.get(name)).toBeNear(array, 0);

  const moved = tuned.weights.parameters.filter((p) =>
    p.get().data.some((value, i) => value !== first.model.get(p.name).data[i]),
  );
  expect(moved.filter(({ frozen }) => frozen).map(({ name }) => name)).toEqual([]);
  expect(moved.some(({ name }) => !lora || name.endsWith(".lora_up"))).toBe(true);
});
