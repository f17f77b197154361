/** Special functions and distribution functions, in float64. */
import digamma from "@stdlib/math-base-special-digamma";
import erfc from "@stdlib/math-base-special-erfc";
import erfcinv from "@stdlib/math-base-special-erfcinv";
import erfcx from "@stdlib/math-base-special-erfcx";
import gammainc from "@stdlib/math-base-special-gammainc";
import logGamma from "@stdlib/math-base-special-gammaln";

export { digamma, erfc, erfcx, logGamma };

export const LOG_TWO_PI = Math.log(2 * Math.PI);

/** ln √(2π), the constant of the standard normal log-density. */
export const LOG_SQRT_2PI = LOG_TWO_PI / 2;

export function logistic(x: number): number {
  return 1 / (1 + Math.exp(-x));
}

export function normalCdf(x: number): number {
  return erfc(-x / Math.SQRT2) / 2;
}

export function normalQuantile(level: number): number {
  return -Math.SQRT2 * erfcinv(2 * level);
}

/** The CDF of a gamma variable of unit scale. */
export function gammaCdf(x: number, shape: number): number {
  return x <= 0 ? 0 : gammainc(x, shape);
}

/** x·I₀(x)/I₁(x) for the modified Bessel functions, by its continued fraction. It is 2 at zero. */
export function besselQuotient(x: number): number {
  let quotient = Infinity;
  for (let k = 20 + Math.ceil(6 * Math.sqrt(x)); k >= 1; k--) quotient = 2 * k + (x * x) / quotient;
  return quotient;
}
