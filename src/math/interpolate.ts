/** The curve on [0, 1] that runs straight between values at even steps. */
export function throughPoints(values: ArrayLike<number>): (share: number) => number {
  return (share) => {
    const position = share * (values.length - 1);
    const [below, above] = [values[Math.floor(position)], values[Math.ceil(position)]];
    return below + (position % 1) * (above - below);
  };
}
