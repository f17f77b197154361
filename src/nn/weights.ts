import * as tf from "@tensorflow/tfjs-core";
import type { LayersModel } from "@tensorflow/tfjs-layers";
import picomatch from "picomatch";
import { assignArray, toArray, toTensor } from "../engine";
import { UserError } from "../errors";
import type { NamedArrays } from "../formats/safetensors";
import { formatShape, full, type NdArray, sameShape } from "../math/ndarray";
import type { Key } from "../math/random";

/** Makes a parameter's first value. */
export type Initializer = (shape: readonly number[], key: Key) => NdArray;

export function constant(value: number): Initializer {
  return (shape) => full(shape, value);
}

export function uniform(bound: number): Initializer {
  return (shape, key) => key.uniform(shape, -bound, bound);
}

export function normal(deviation: number): Initializer {
  return (shape, key) => key.normal(shape, deviation);
}

/** A learned change to a parameter that itself stays as it is. */
export interface Adapter {
  readonly parameters: readonly Parameter[];
  change(): tf.Tensor;
}

/**
 * Tests dotted names against patterns. `*` stands for anything, a scope's name for all that is in
 * it, and a leading `!` for an exception. A list of only exceptions matches all else.
 */
export function matching(patterns: readonly string[]): (name: string) => boolean {
  const anyOf = (globs: string[]): ((name: string) => boolean) =>
    picomatch(globs.flatMap((glob) => [glob, `${glob}.*`]));
  const exceptions = patterns.filter((pattern) => pattern.startsWith("!"));
  const wanted = patterns.filter((pattern) => !exceptions.includes(pattern));
  const included = anyOf(wanted.length === 0 && exceptions.length > 0 ? ["*"] : wanted);
  const excluded = anyOf(exceptions.map((pattern) => pattern.slice(1)));
  return (name) => included(name) && !excluded(name);
}

/** One named tensor of a model. */
export class Parameter {
  adapter?: Adapter;
  /** Whether fine-tuning holds it at its pretrained value. */
  frozen = false;

  constructor(
    readonly name: string,
    readonly variable: tf.Variable,
    /** The loop leaves the parameter alone unless this is true. */
    public trainable: boolean,
  ) {}

  /** Its value, for use in a formula. */
  read(): tf.Tensor {
    return this.adapter ? tf.add(this.variable, this.adapter.change()) : this.variable;
  }

  freeze(): void {
    this.frozen = true;
    this.trainable = false;
  }

  get(): NdArray {
    return toArray(this.variable);
  }

  set(array: NdArray): void {
    assignArray(this.variable, array);
  }
}

/** The number of values in the parameters. */
export function sizeOfAll(parameters: readonly Parameter[]): number {
  return parameters.reduce((total, { variable }) => total + variable.size, 0);
}

/** Every tensor that a prior stores, by dotted name. A scope is a view of those under a prefix. */
export class Weights implements Disposable {
  constructor(
    private readonly key: Key,
    private readonly prefix = "",
    private readonly store = new Map<string, Parameter>(),
    private readonly owned: Disposable[] = [],
  ) {}

  scope(...names: (string | number)[]): Weights {
    return new Weights(this.key, `${this.prefix}${names.join(".")}.`, this.store, this.owned);
  }

  /** Adds a parameter. Its first value depends only on the seed and its name. */
  add(name: string, shape: readonly number[], initialize: Initializer): Parameter {
    const initial = initialize(shape, this.key.child(this.prefix + name));
    const variable = tf.tidy(() => tf.variable(toTensor(initial)));
    return this.register(name, variable, true);
  }

  /** Adds a tensor that is stored but gets no gradient: fitted moments, mixture weights. */
  addFixed(name: string, shape: readonly number[], initialize: Initializer): Parameter {
    return Object.assign(this.add(name, shape, initialize), { trainable: false });
  }

  /** Takes over a tf.LayersModel's weights. They are named by position, as its own names vary. */
  adopt(model: LayersModel): void {
    model.weights.forEach((weight, i) =>
      this.register(`weights.${i}`, weight.read() as tf.Variable, weight.trainable),
    );
  }

  /** Ties a resource, such as a compiled function, to these weights: it is disposed of with them. */
  own<Resource extends Disposable>(resource: Resource): Resource {
    this.owned.push(resource);
    return resource;
  }

  get parameters(): Parameter[] {
    return [...this.store.values()].filter(({ name }) => name.startsWith(this.prefix));
  }

  /** The number of values in all the parameters. */
  get size(): number {
    return sizeOfAll(this.parameters);
  }

  toArrays(): NamedArrays {
    return new Map(this.parameters.map((parameter) => [parameter.name, parameter.get()]));
  }

  /** Sets every parameter, or lists all that keeps `arrays` from fitting. */
  load(arrays: NamedArrays, source: string): void {
    const problems = this.parameters.flatMap(({ name, variable }) => {
      const shape = arrays.get(name)?.shape;
      if (!shape) return [`${name} is missing`];
      if (sameShape(shape, variable.shape)) return [];
      return [`${name} is ${formatShape(shape)}, not ${formatShape(variable.shape)}`];
    });
    for (const name of arrays.keys()) if (!this.store.has(name)) problems.push(`${name} is unused`);
    if (problems.length > 0) {
      throw new UserError(
        `The weights in ${source} do not fit the model:\n  ${problems.join("\n  ")}`,
      );
    }
    for (const parameter of this.parameters) parameter.set(arrays.get(parameter.name)!);
  }

  [Symbol.dispose](): void {
    if (this.prefix === "") for (const resource of this.owned.splice(0)) resource[Symbol.dispose]();
    for (const { name, variable } of this.parameters) {
      variable.dispose();
      this.store.delete(name);
    }
  }

  private register(localName: string, variable: tf.Variable, trainable: boolean): Parameter {
    const name = this.prefix + localName;
    if (this.store.has(name)) throw new Error(`Two parameters are named ${name}`);
    const parameter = new Parameter(name, variable, trainable);
    this.store.set(name, parameter);
    return parameter;
  }
}
