/**
 * A causal graph: the PC algorithm finds the edges and orients those that it can, and the flows'
 * likelihood ratio orients the rest. Its tests of independence see only linear dependence.
 *
 * @see Spirtes, Glymour and Scheines (2000), "Causation, Prediction, and Search".
 */
import { inverse, Matrix } from "ml-matrix";
import { type Dataset, readFirst } from "../../../src/data/dataset";
import { columnNames, fitSpec } from "../../../src/data/spec";
import { UserError } from "../../../src/errors";
import { columnsOf, range } from "../../../src/math/ndarray";
import { normalCdf } from "../../../src/math/special";
import { checkTable } from "../likelihood";
import { causalDirection, type Difference, type DiscoveryOptions } from "./discovery";
import { correlation } from "./linear";

/** The most columns that a test conditions on. */
const MOST_GIVEN = 3;

function subsets(items: readonly number[], size: number): number[][] {
  if (size === 0) return [[]];
  return items.flatMap((item, i) =>
    subsets(items.slice(i + 1), size - 1).map((rest) => [item, ...rest]),
  );
}

/** Fisher's test that the first two of `columns` are uncorrelated given the others. */
function pValue(correlations: Matrix, columns: number[], count: number): number {
  const ridge = Matrix.eye(columns.length).mul(1e-9);
  const precision = inverse(Matrix.add(correlations.selection(columns, columns), ridge));
  const partial = precision.get(0, 1) / Math.sqrt(precision.get(0, 0) * precision.get(1, 1));
  return 2 * normalCdf(-Math.abs(Math.atanh(partial)) * Math.sqrt(count - columns.length - 1));
}

/** `allows[a][b]` says that a → b is still possible, so an undirected edge is true both ways. */
class PartialGraph {
  readonly nodes: number[];
  readonly allows: boolean[][];

  constructor(size: number) {
    this.nodes = range(0, size);
    this.allows = this.nodes.map((a) => this.nodes.map((b) => a !== b));
  }

  joins(a: number, b: number): boolean {
    return this.allows[a][b] || this.allows[b][a];
  }

  points(a: number, b: number): boolean {
    return this.allows[a][b] && !this.allows[b][a];
  }

  /** The undirected edges, each in both directions. */
  open(): number[][] {
    return this.nodes.flatMap((a) =>
      this.nodes.filter((b) => this.allows[a][b] && this.allows[b][a]).map((b) => [a, b]),
    );
  }

  reaches(from: number, to: number, seen = new Set<number>()): boolean {
    seen.add(from);
    const next = this.nodes.filter((b) => this.points(from, b));
    return from === to || next.some((b) => !seen.has(b) && this.reaches(b, to, seen));
  }

  /** Makes an open edge a → b, unless that would close a cycle. */
  orient(a: number, b: number): boolean {
    if (!this.allows[a][b] || !this.allows[b][a] || this.reaches(b, a)) return false;
    this.allows[b][a] = false;
    return true;
  }

  /** Meek's rules: orients every edge whose reverse would make a cycle or a new collider. */
  propagate(): void {
    const forced = ([a, b]: number[]): boolean => {
      const sides = this.nodes.filter(
        (c) => this.allows[a][c] && this.allows[c][a] && this.points(c, b),
      );
      return (
        this.reaches(a, b) ||
        this.nodes.some((c) => this.points(c, a) && !this.joins(c, b)) ||
        subsets(sides, 2).some(([c, d]) => !this.joins(c, d))
      );
    };
    while (this.open().some((edge) => forced(edge) && this.orient(edge[0], edge[1])));
  }
}

function pcAlgorithm(columns: Float64Array[], significance: number): PartialGraph {
  const graph = new PartialGraph(columns.length);
  const correlations = new Matrix(columns.map((x) => columns.map((y) => correlation(x, y))));
  const separated: { a: number; b: number; given: number[] }[] = [];
  for (const size of range(0, MOST_GIVEN + 1)) {
    const neighbours = graph.nodes.map((a) => graph.nodes.filter((b) => graph.joins(a, b)));
    for (const [a, b] of graph.open()) {
      if (!graph.joins(a, b)) continue;
      const given = subsets(
        neighbours[a].filter((c) => c !== b),
        size,
      ).find((others) => pValue(correlations, [a, b, ...others], columns[0].length) > significance);
      if (!given) continue;
      graph.allows[a][b] = graph.allows[b][a] = false;
      separated.push({ a, b, given });
    }
  }
  // A common neighbour that was not needed to separate two columns is an effect of both.
  for (const { a, b, given } of separated) {
    for (const c of graph.nodes) {
      if (given.includes(c) || !graph.joins(a, c) || !graph.joins(b, c)) continue;
      graph.orient(a, c);
      graph.orient(b, c);
    }
  }
  graph.propagate();
  return graph;
}

/** An edge has a score only if the flows oriented it. */
export type Edge = { cause: string; effect: string } & Partial<Difference>;

export async function causalGraph(
  table: Dataset,
  { significance = 0.01, ...options }: DiscoveryOptions & { significance?: number } = {},
): Promise<Edge[]> {
  if (!(significance > 0 && significance < 1)) {
    throw new UserError(
      `The significance lies between 0 and 1, as 0.01 does; got ${significance}.`,
    );
  }
  checkTable("causal-flow", fitSpec(table));
  const names = columnNames(table.layout);
  const graph = pcAlgorithm(columnsOf(readFirst(table).values), significance);
  const scored: ({ a: number; b: number } & Difference)[] = [];
  for (const [a, b] of graph.open().filter(([a, b]) => a < b)) {
    const { score, standardError } = await causalDirection(table, names[a], names[b], options);
    scored.push({
      ...(score >= 0 ? { a, b } : { a: b, b: a }),
      score: Math.abs(score),
      standardError,
    });
  }
  // The surest go first, and what follows from them overrules the less sure.
  const used = scored
    .sort((p, q) => q.score - p.score)
    .filter(({ a, b }) => {
      const oriented = graph.orient(a, b);
      graph.propagate();
      return oriented;
    });
  return graph.nodes.flatMap((a) =>
    graph.nodes
      .filter((b) => graph.points(a, b))
      .map((b) => {
        const { score, standardError } = used.find((edge) => edge.a === a && edge.b === b) ?? {};
        return { cause: names[a], effect: names[b], score, standardError };
      }),
  );
}
