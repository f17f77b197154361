/** What every trainer in the registry must do. */
import * as tf from "@tensorflow/tfjs-core";
import { loadPrior, resume, sample, train } from "../../index";
import { trainers } from "../../trainers/registry";
import { modelBytes, scratchPath, stoppingAfter } from "../support/fixtures";
import { tinyRuns } from "../support/toys";

describe.each(trainers.names)("%s", (trainer) => {
  test.each(tinyRuns(trainer))(
    "on $examples: resumes exactly, reloads, and leaks nothing",
    async ({ config, dataset, options }) => {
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
        // The refusal of an unknown option names the known ones, which `list` must show too.
        const unknown = sample(reloaded, { count: 1, options: { "?????????": 1 } });
        const known = /Choose from: (.*)\./.exec(await unknown.catch(String))?.[1];
        const listed = trainers.get(trainer).samplers?.map(({ shape }) => Object.keys(shape).join(", ")); // prettier-ignore
        expect(listed ?? [undefined]).toContain(known);
      }
      for (const prior of [whole.prior, broken.prior, reloaded]) prior[Symbol.dispose]();
      expect(tf.memory().numTensors).toBe(before);
    },
  );
});
