/** Round numbers, and how the page writes them. */

const EXACT = new Intl.NumberFormat("en", { maximumSignificantDigits: 12 });
const SHORT = new Intl.NumberFormat("en", { notation: "compact", compactDisplay: "long" });

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export const between = (from, to, share) => from + (to - from) * share;

/** The largest of 1, 2 and 5 times a power of ten that is not above the value. */
export function roundDown(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2].find((digit) => digit * power <= value) ?? 1);
}

export const exactly = (value) => (value && value < 1e-6 ? value.toExponential(2) : EXACT.format(value));

export const briefly = (value) => (value >= 1e6 ? SHORT.format(value) : exactly(value));
