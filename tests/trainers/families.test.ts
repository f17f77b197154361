/**
 * What every trainer in the registry must do. tiny/NAME.yaml lists its smallest configs, each with
 * `examples`: the toy set that it trains on.
 */
import * as path from "node:path";
import * as tf from "@tensorflow/tfjs-core";
import * as yaml from "yaml";
import { loadPrior, resume, sample, train } from "../../index";
import { readText } from "../../src/formats/text";
import { trainers } from "../../trainers/registry";
import { modelBytes, scratchPath, stoppingAfter, toyImages, toyTable } from "../support/fixtures";

const EXAMPLES = {
  table: () => toyTable(),
  images: () => toyImages(),
  "labelled images": () => toyImages({ labelled: true }),
};

describe.each(trainers.names)("%s", (trainer) => {
  let variants = [];
  try {
    variants = yaml.parse(readText(path.join(__dirname, "tiny", `${trainer}.yaml`)));
  } catch (error) {
    test("has tiny configs", () => Promise.reject(error));
  }

  test.each(variants)(
    "on $examples: resumes exactly, reloads, and leaks nothing",
    async (variant) => {
      const { examples, sample: options = {}, ...rest } = variant;
      const settings = { steps: 4, batchSize: 8, sampleEvery: 0, validateEvery: 0, ...rest.train };
      const config = { trainer, ...rest, train: settings };
      const dataset = EXAMPLES[examples]();
      const before = tf.memory().numTensors;

      const whole = await train(config, { dataset, out: scratchPath() });
      let broken = await train(config, { dataset, out: scratchPath(), ...stoppingAfter(3) });
      expect(broken.interrupted).toBe(true);
      while (broken.interrupted) {
        broken.prior[Symbol.dispose]();
        broken = await resume(broken.directory, { dataset, ...stoppingAfter(3) });
      }
      expect(broken.step).toBe(whole.step);
      expect(modelBytes(broken.directory).equals(modelBytes(whole.directory))).toBe(true);

      const reloaded = loadPrior(whole.directory);
      expect(reloaded.weights.toArrays()).toEqual(whole.prior.weights.toArrays());
      if (reloaded.sample) {
        const draw = (prior, seed) => sample(prior, { count: 3, seed, options });
        const drawn = await draw(reloaded, 0);
        expect(drawn).toEqual(await draw(whole.prior, 0));
        expect(drawn).not.toEqual(await draw(reloaded, 1));
      }
      for (const prior of [whole.prior, broken.prior, reloaded]) prior[Symbol.dispose]();
      expect(tf.memory().numTensors).toBe(before);
    },
  );
});
