// Numbers as an operator reads them. An unknown figure is a dash.

export const UNKNOWN = "–";
const PREFIXES = ["a", "f", "p", "n", "µ", "m", "", "k", "M", "G"];

const known = (format) => (value, ...rest) =>
  Number.isFinite(value) ? format(value, ...rest).replace("-", "−") : UNKNOWN;

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// Three significant digits, without exponents.
export const number = known((value) => {
  const size = Math.abs(Number(value.toPrecision(3)));
  return value.toFixed(size ? clamp(2 - Math.floor(Math.log10(size)), 0, 3) : 0);
});

export const count = known((value) => Math.round(value).toLocaleString("en").replaceAll(",", " "));

export const percent = known((share) => `${(100 * share).toFixed(1)} %`);

export const signedPercent = known((share) => (share >= 0 ? "+" : "") + percent(share));

// With an SI prefix, chosen to suit `like` so that an error bar can share its value's unit.
export const si = known((value, unit, { like = value, digits = number } = {}) => {
  const size = Math.abs(Number(like.toPrecision(3)));
  const power = size ? clamp(Math.floor(Math.log10(size) / 3 + 1e-9), -6, 3) : 0;
  return `${digits(value / 1000 ** power)} ${PREFIXES[power + 6]}${unit}`;
});

export const plain = (value) => String(Number(value.toPrecision(6)));

// The largest of 1, 2, 5, 10, 20, ... that is no more than `limit`.
export function roundDown(limit) {
  const decade = 10 ** Math.floor(Math.log10(limit));
  return decade * ([5, 2].find((step) => step * decade <= limit) ?? 1);
}
