/* eslint-disable @typescript-eslint/no-require-imports */
import { Catalog } from "../../catalog";
import type { Solver } from "../solver";

/** Each name is a file here that exports `solver`. With none named, the first that fits is chosen. */
export const solvers = new Catalog<Solver>(
  "solver",
  "unfolded conditional-mean dds mmps one-bit dps diffpir ddnm policy-gradient latent-proximal ldps psld latent-map noise-optimization repaint reconstruction-guidance sbl lasso".split(
    " ",
  ),
  (name) => require.resolve(`./${name}`),
  (file) => require(file).solver,
);
