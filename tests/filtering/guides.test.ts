import { Dynamics } from "../../src/filtering/dynamics";
import { BOUNDARIES, fieldGrid, fieldOf, modesOf } from "../../src/filtering/grid";
import { fillNormal, planLegs, travel } from "../../src/filtering/legs";
import { dot, vectors } from "../../src/filtering/linear";
import { BUILT_IN, logistic } from "../../src/filtering/model";
import { windowAverage } from "../../src/filtering/sensors";
import { stepCount } from "../../src/filtering/timeline";
import { range } from "../../src/math/ndarray";
import { Key } from "../../src/math/random";
import { mean, sum } from "../../src/math/statistics";
import { gaussian, SCALAR, scalarModel, systemOf } from "./support";

const stream = Key.fromSeed(0).stream();
const normal = (size) => fillNormal(new Float64Array(size), stream);
const FORMS = ["stacked", "riccati", "diagonal"];

const legsOf = ({ dynamics, intervals, observations }, form, proposal = "guided") =>
  planLegs(dynamics, intervals, observations, { form, proposal });

function draw(system, legs, start) {
  const state = Float64Array.from(start);
  const noise = normal(stepCount(system.intervals) * state.length);
  const frames = new Float64Array(state.length * 2);
  return { logWeight: travel(system.dynamics, legs, { state, noise, frames }), state };
}

/** U, V and c of ln g = c + V x − U x²/2 at time zero. */
function coefficients(legs) {
  const [below, c, above] = [-1, 0, 1].map((x) => legs[0].guide.begin(Float64Array.of(x)));
  return { u: 2 * c - above - below, v: (above - below) / 2, c };
}

describe.each(FORMS)("the %s guide of the scalar model", (form) => {
  const scalar = (pull, timeStep, values = [[1]]) =>
    systemOf(
      { ...SCALAR, timeStep, frames: 1 },
      { model: scalarModel(pull), observations: { times: values.map((_, i) => i + 1), values } },
    );

  test("has the known value and gradient", async () => {
    const { u, v, c } = coefficients(legsOf(await scalar(0, 0.1), form));
    expect([v - u / 2, c + v / 2 - u / 8]).toBeNear([0.563956, -1.229201], 1e-6);
    const two = coefficients(legsOf(await scalar(0, 0.1, [[1], [-0.5]]), form));
    expect(Object.values(two)).toBeNear([0.25542, 0.653695, -2.744033], 1e-6);
  });

  test("draws from the posterior with Ψ = 1 if F = 0, however long the step", async () => {
    const system = await scalar(0, 0.5);
    const legs = legsOf(system, form);
    const paths = range(0, 8000).map(() => draw(system, legs, [0.5]));
    expect(paths.map(({ logWeight }) => logWeight)).toBeNear(
      paths.map(() => -1.229201),
      1e-6,
    );
    const ends = paths.map(({ state }) => state[0]);
    expect(mean(ends)).toBeNear(0.846701, 0.006);
    expect(mean(ends.map((x) => (x - 0.846701) ** 2))).toBeNear(0.081215, 0.004);
  });

  test("weighs paths to the evidence and posterior of F = −x/2", async () => {
    const system = await scalar(0.5, 0.02);
    const legs = legsOf(system, form);
    const paths = range(0, 20000).map(() => draw(system, legs, [0.5]));
    const expected = (f) => mean(paths.map((path) => Math.exp(path.logWeight) * f(path.state[0])));
    const evidence = expected(() => 1);
    const centre = expected((x) => x) / evidence;
    const variance = expected((x) => (x - centre) ** 2) / evidence;
    expect([evidence / 0.239714, centre / 0.786812, variance / 0.076004]).toBeNear([1, 1, 1], 0.02);
  });
});

test("the three forms agree on a heat equation with a guess at F", async () => {
  const grid = fieldGrid({ nodes: 8, domain: [0, 1], boundary: "dirichlet" });
  const { heat } = BUILT_IN;
  const guess = (time) => grid.positions.map((x) => x - time);
  const model = { grid, equation: () => ({ ...heat.equation(grid, heat.parameters), guess }) };
  const config = { timeStep: 0.1, noise: gaussian(0.1), simulate: { until: 1, count: 3 } };
  const everywhere = await systemOf({ ...config, sensors: { count: 8 } }, { model });
  const sparse = await systemOf({ ...config, sensors: { positions: [0.2, 0.5, 0.6] } }, { model });
  const x = normal(8);
  const values = (system, form) => legsOf(system, form).map(({ guide }) => guide.begin(x));
  expect(values(everywhere, "riccati")).toBeNear(values(everywhere, "stacked"), 1e-9);
  expect(values(everywhere, "diagonal")).toBeNear(values(everywhere, "stacked"), 1e-9);
  expect(values(sparse, "riccati")).toBeNear(values(sparse, "stacked"), 1e-6);
  expect(() => legsOf(sparse, "diagonal")).toThrow(/diagonal form needs/);
});

test.each(FORMS)("the %s guide solves the Riccati equations with a drift a", async (form) => {
  const model = scalarModel(0, { equation: () => ({ linear: -1, noise: 1, guess: () => [0.7] }) });
  const observations = { times: [1], values: [[1]] };
  const system = await systemOf({ ...SCALAR, timeStep: 0.25 }, { model, observations });
  let [u, v, c] = [10, 10, -5 - Math.log(2 * Math.PI * 0.1) / 2];
  for (let i = 0, dt = 1e-5; i < 1e5; i++) {
    c -= dt * (u / 2 - 0.7 * v - (v * v) / 2);
    v -= dt * (v + u * v + 0.7 * u);
    u -= dt * (2 * u + u * u);
  }
  expect(Object.values(coefficients(legsOf(system, form)))).toBeNear([u, v, c], 3e-4);
});

test("the driftless guide is N(y; x, Σ + τQ)", async () => {
  const observations = { times: [1], values: [[1]] };
  const system = await systemOf(
    { ...SCALAR, timeStep: 1e-3 },
    { model: scalarModel(), observations },
  );
  const { u, v } = coefficients(legsOf(system, "riccati", "driftless"));
  expect([u, v]).toBeNear([1 / 1.1, 1 / 1.1], 1e-3);
});

describe.each(BOUNDARIES)("a %s grid", (boundary) => {
  test.each([16, 7])("of %i nodes has orthonormal modes that diffuse as they should", (nodes) => {
    const grid = fieldGrid({ nodes, domain: [1, 3], boundary });
    const x = normal(nodes);
    expect(fieldOf(grid, modesOf(grid, x))).toBeNear(x, 1e-12);
    expect(dot(modesOf(grid, x), modesOf(grid, x))).toBeNear(dot(x, x), 1e-12);
    const wave = boundary === "neumann" ? Math.cos : Math.sin;
    const field = grid.positions.map((position) => wave(Math.PI * (position - 1)));
    const curved = modesOf(grid, field).map((value, k) => value * grid.wavenumbers[k] ** 2);
    expect(fieldOf(grid, curved)).toBeNear(
      field.map((value) => Math.PI ** 2 * value),
      1e-10,
    );
  });
});

test("sensors weigh edge cells by their share, and respect the ends", () => {
  const at = (boundary, position, width) =>
    windowAverage(fieldGrid({ nodes: 4, domain: [0, 4], boundary }), position, width);
  expect(at("periodic", 0.5, 2)).toBeNear([0.5, 0.25, 0, 0.25]);
  expect(at("neumann", 0.5, 2)).toBeNear([2 / 3, 1 / 3, 0, 0]);
  expect(at("neumann", 1.75, 0)).toBeNear([0, 0.75, 0.25, 0]);
  expect(at("neumann", 4, 0)).toBeNear([0, 0, 0, 1]);
  expect(at("dirichlet", 0.25, 0)).toBeNear([0.5, 0, 0, 0]);
});

describe("the Amari field", () => {
  const { amari } = BUILT_IN;
  const grid = fieldGrid(amari);
  const equation = amari.equation(grid, amari.parameters);
  const dynamics = new Dynamics(grid, equation);
  const force = (field) => {
    const [stepped, forced] = vectors(2, 256);
    dynamics.advance(dynamics.transition(1e-9), 0, modesOf(grid, field), stepped, forced);
    return fieldOf(grid, forced).map((value) => value * 1e9);
  };

  test("rests at zero, with a kernel of no mass and almost white noise", () => {
    expect(force(new Float64Array(256))).toBeNear(new Float64Array(256), 1e-12);
    expect(force(new Float64Array(256).fill(1))).toBeNear(new Float64Array(256), 1e-9);
    const slope = new Float64Array(1);
    equation.nonlinearity(Float64Array.of(1e-8), slope, 0);
    expect(slope[0] / 1e-8).toBeNear(2.350037, 1e-6);
    const shares = dynamics.noise.map((q) => (q * grid.spacing) / 0.01125);
    expect(shares).toBeNear(new Float64Array(256).fill(1), 0.0015);
  });

  test("has the eigenvalue 1.0173 ± 1.6992i on mode 14, a wave to the right", () => {
    const response = force(grid.positions.map((x) => 1e-7 * Math.cos(1.4 * x)));
    const along = (wave) => sum(grid.positions.map((x, i) => response[i] * wave(1.4 * x))) / 128e-7;
    expect([along(Math.cos) - 1, along(Math.sin)]).toBeNear([1.0173, 1.6992], 1e-4);
  });
});

test("the tabulated logistic function is exact to rounding", () => {
  const points = [...normal(2000).map((x) => 15 * x), -Infinity, Infinity];
  expect(points.map(logistic)).toBeNear(
    points.map((x) => 1 / (1 + Math.exp(-x))),
    1e-15,
  );
  expect(logistic(NaN)).toBeNaN();
});
