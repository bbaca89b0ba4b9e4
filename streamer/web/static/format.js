// Numbers as an operator reads them. An unknown figure is a dash.

export const UNKNOWN = "–";
const PREFIXES = ["a", "f", "p", "n", "µ", "m", "", "k", "M", "G"];

const known = (format) => (value, ...rest) =>
  Number.isFinite(value) ? format(value, ...rest).replace("-", "−") : UNKNOWN;

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// To so many significant digits, without exponents.
export const number = known((value, digits = 3) => {
  const size = Math.abs(Number(value.toPrecision(digits)));
  return value.toFixed(size ? clamp(digits - 1 - Math.floor(Math.log10(size)), 0, 3) : 0);
});

// To the decimals with which `value` is shown, or more if that would leave only zeros.
export const errorBar = known((sd, value) => {
  const text = sd.toFixed(number(value).split(".")[1]?.length ?? 0);
  return `± ${Number(text) ? text : number(sd, 1)}`;
});

export const count = known((value) => Math.round(value).toLocaleString("en"));

export const percent = known((share) => `${(100 * share).toFixed(1)} %`);

// What rounds to zero has no sign.
export const signed = known((value, decimals) => {
  const size = Math.abs(value).toFixed(decimals);
  return (Number(size) ? (value > 0 ? "+" : "-") : "") + size;
});

export const signedPercent = known((share, decimals = 1) => `${signed(100 * share, decimals)} %`);

// With an SI prefix, chosen to suit `like` so that an error bar can share its value's unit.
export const si = known((value, unit, { like = value, digits = (size) => number(size) } = {}) => {
  const size = Math.abs(Number(like.toPrecision(3)));
  const power = size ? clamp(Math.floor(Math.log10(size) / 3 + 1e-9), -6, 3) : 0;
  return `${digits(value / 1000 ** power, like / 1000 ** power)} ${PREFIXES[power + 6]}${unit}`;
});

export const plain = (value) => String(Number(value.toPrecision(6)));

// The largest of 1, 2, 5, 10, 20, ... that is no more than `limit`.
export function roundDown(limit) {
  const decade = 10 ** Math.floor(Math.log10(limit));
  return decade * ([5, 2].find((step) => step * decade <= limit) ?? 1);
}
