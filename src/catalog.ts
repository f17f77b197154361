import { lookUp } from "./errors";

/** Named parts, each loaded on first use, so that a command pays only for what it runs. */
export class Catalog<T> {
  constructor(
    private readonly what: string,
    private readonly loaders: Record<string, () => T>,
  ) {}

  get names(): string[] {
    return Object.keys(this.loaders);
  }

  get(name: string): T {
    const entries = this.names.map((known) => ({ name: known, load: this.loaders[known] }));
    return lookUp(this.what, name, entries).load();
  }

  all(): T[] {
    return Object.values(this.loaders).map((load) => load());
  }
}
