/** Semilinear stochastic PDEs, dX = (A X + F(t, X)) dt + Q^½ dW, and the two that are built in. */
import type { Boundary, Grid } from "./grid";

export type Parameters = Readonly<Record<string, number>>;

/** One eigenvalue for all modes, one for each mode, or a matrix on the values at the nodes. */
export type Coefficients = number | readonly number[] | readonly (readonly number[])[];

export interface Equation {
  /** A. */
  linear: Coefficients;
  /** Q. Eigenvalues are those on L², so 1 is white noise; a matrix is the nodes' covariance per unit time. */
  noise: Coefficients;
  /** Writes F(t, X), at every node, into `out`. */
  nonlinearity?(field: Float64Array, out: Float64Array, time: number): void;
  /** Makes F the convolution of this kernel with `nonlinearity`. For periodic grids. */
  kernel?(displacement: number): number;
  /** A guess a(t) at F, at every node, for the guide. It changes the efficiency, not the answer. */
  guess?(time: number): ArrayLike<number>;
}

export interface FieldModel {
  grid: Grid;
  /** The values of the parameters, where the config gives no others. */
  parameters?: Parameters;
  equation(parameters: Parameters): Equation;
  /** The observation operator at this time: for each sensor, its weight on each node. */
  sensors?(time: number): readonly ArrayLike<number>[];
  /**
   * ln p(readings | what the sensors would read without noise); a missing reading is NaN. The
   * config's `noise` is then only the stand-in that guides the paths.
   */
  logLikelihood?(readings: readonly number[], clean: Float64Array, time: number): number;
  /** The log-density of the initial field with respect to the law that the config's `initial` gives. */
  initialLogDensity?(field: Float64Array, parameters: Parameters): number;
  /** The log-density of the parameters within their ranges, up to a constant. Uniform if absent. */
  logPrior?(parameters: Parameters): number;
}

interface BuiltIn {
  nodes: number;
  domain: [number, number];
  boundary: Boundary;
  timeStep: number;
  parameters: Parameters;
  /** The parameters that cannot be negative. */
  nonnegative: readonly string[];
  equation(grid: Grid, parameters: Parameters): Equation;
}

/** dX = (diffusivity · X″ − decay · X + reaction · (X − X³)) dt + noise of Matérn covariance. */
const heat: BuiltIn = {
  nodes: 64,
  domain: [0, 1],
  boundary: "periodic",
  timeStep: 0.02,
  parameters: { diffusivity: 0.01, decay: 0.1, reaction: 0, sigma: 0.2, correlationLength: 0.05 },
  nonnegative: ["diffusivity", "reaction", "sigma", "correlationLength"],
  equation: ({ wavenumbers }, { diffusivity, decay, reaction, sigma, correlationLength }) => ({
    linear: wavenumbers.map((k) => -diffusivity * k * k - decay),
    noise: wavenumbers.map((k) => sigma ** 2 * maternShape(k, correlationLength)),
    nonlinearity:
      reaction === 0
        ? undefined
        : (field, out) => {
            for (let i = 0; i < out.length; i++) {
              out[i] = reaction * field[i] * (1 - field[i] * field[i]);
            }
          },
  }),
};

/** The spectrum of a Matérn-3/2 covariance, relative to its value at wavenumber zero. */
export function maternShape(wavenumber: number, correlationLength: number): number {
  return (1 + (wavenumber * correlationLength) ** 2) ** -2;
}

/** Beyond this, the logistic function is 0 or 1 to within 10⁻¹⁷. */
const REACH = 40;
const KNOTS_PER_UNIT = 64;

const EXPONENTIALS = Float64Array.from({ length: 2 * REACH * KNOTS_PER_UNIT + 1 }, (_, i) =>
  Math.exp(i / KNOTS_PER_UNIT - REACH),
);

/** 1/(1 + e⁻ˣ) to rounding error, by a short series about the nearest knot: twice as fast as Math.exp. */
export function logistic(x: number): number {
  const power = x < -REACH ? REACH : x > REACH ? -REACH : -x;
  const knot = ((power + REACH) * KNOTS_PER_UNIT + 0.5) | 0;
  const r = power - (knot / KNOTS_PER_UNIT - REACH);
  const series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120)))));
  return 1 / (1 + EXPONENTIALS[knot] * series);
}

/**
 * Amari's neural field: dX = (−X + k ∗ f(X)) dt + Q^½ dW. The kernel takes the signed displacement;
 * with the distance it would be symmetric, and no wave would travel.
 */
const amari: BuiltIn = {
  nodes: 256,
  domain: [-10 * Math.PI, 10 * Math.PI],
  boundary: "periodic",
  timeStep: 0.02,
  parameters: {
    ...{ amplitude: 4, width: 1.5, delta: 0.5, eta: 10, zeta: 0.5 },
    ...{ sigma0: 3e5, rho0: 5e-5, eta0: 1 },
  },
  nonnegative: ["width", "sigma0", "rho0"],
  equation(grid, { amplitude, width, delta, eta, zeta, sigma0, rho0, eta0 }) {
    const resting = logistic(-zeta);
    const bump = (r: number, scale: number): number => Math.exp(-((r / scale) ** 2)) / scale;
    return {
      linear: -1,
      noise: grid.wavenumbers.map(
        (k) => sigma0 ** 2 * (rho0 ** -2 + (k * grid.length) ** 2) ** -(0.5 + eta0),
      ),
      nonlinearity(field, out) {
        for (let i = 0; i < out.length; i++) {
          out[i] = logistic(eta * field[i] - zeta) - resting;
        }
      },
      kernel: (r) =>
        (amplitude / Math.sqrt(Math.PI)) * (bump(r - delta, 1) - bump(r - delta, width)),
    };
  },
};

export const BUILT_IN = { heat, amari };
