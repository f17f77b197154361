import { map } from "../../src/math/ndarray";
import { Key } from "../../src/math/random";

const random = (...shape) => Key.fromSeed(1).normal(shape);
const binary = (...shape) => map(random(...shape), (value) => +(value > 0));

/** The number of examples that operators given one by one are made for. */
export const COUNT = 3;

const IMAGE = [6, 8, 2];

/** Every operator, on signals that are not square: [name, options, shape]. */
export const OPERATOR_CASES = [
  ["identity", { kind: "identity" }, IMAGE],
  ["shared matrix", { kind: "matrix", values: random(5, 96) }, IMAGE],
  ["a matrix each", { kind: "matrix", values: random(COUNT, 2, 6) }, [6]],
  ["gaussian", { kind: "gaussian", ratio: 0.25 }, IMAGE],
  ["gaussian each", { kind: "gaussian", rows: 4, perExample: true }, [7]],
  ["circulant", { kind: "circulant", rows: 20 }, IMAGE],
  ["circulant each, prime length", { kind: "circulant", rows: 4, perExample: true }, [7]],
  ["random mask", { kind: "mask", drop: 0.4, randomBox: [2, 3] }, IMAGE],
  ["drawn mask", { kind: "mask", values: binary(COUNT, 6, 8), box: [0, 1, 2, 2] }, IMAGE],
  ["gaussian blur", { kind: "blur", std: 2 }, IMAGE],
  ["anisotropic blur", { kind: "blur", std: [0.5, 1.5], angle: 30, boundary: "circular" }, [6, 8]],
  ["motion blur", { kind: "blur", motion: 0.5, size: 5, boundary: "zero" }, IMAGE],
  ["own blur", { kind: "blur", values: random(2, 3) }, IMAGE],
  ["blur of a long signal", { kind: "blur", std: 1 }, [1100]],
  ["average", { kind: "downsample", factor: 2 }, IMAGE],
  ["bicubic", { kind: "downsample", factor: 2, method: "bicubic" }, IMAGE],
  ["bicubic of a vector", { kind: "downsample", factor: 3, method: "bicubic" }, [12]],
  ["complex mri", { kind: "mri", coils: 3, acceleration: 2 }, IMAGE],
  ["real mri, odd sides", { kind: "mri", sampling: "poisson-disc", perExample: true }, [7, 9]],
  [
    "own mri",
    { kind: "mri", maps: { values: random(COUNT, 2, 6, 8, 2) }, mask: { values: binary(6, 8) } },
    IMAGE,
  ],
  ["sparse-view ct", { kind: "ct", views: 5 }, IMAGE],
  ["limited-angle ct, stored sparsely", { kind: "ct", views: 12, arc: 90 }, [36, 48, 1]],
  ["jpeg", { kind: "jpeg", quality: 30 }, [10, 20, 3]],
  ["fourier magnitudes", { kind: "phase-retrieval", oversample: 1.5 }, IMAGE],
  ["gaussian magnitudes", { kind: "phase-retrieval", sensing: "gaussian", rows: 5 }, [7]],
  ["nonlinear blur", { kind: "nonlinear-blur", std: 1 }, IMAGE],
  [
    "composition",
    {
      kind: "compose",
      operators: [
        { kind: "mask", drop: 0.2 },
        { kind: "downsample", factor: 2 },
        { kind: "mask", drop: 0.3 },
      ],
    },
    IMAGE,
  ],
];
