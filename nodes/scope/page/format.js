// Numbers as an instrument prints them.

const PREFIXES = ["n", "µ", "m", "", "k", "M", "G"];

/** 0.0025, "s" -> "2.5 ms". With `steady`, trailing zeros stay, so that a live figure keeps its width. */
export function si(value, unit, digits = 4, steady = false) {
  const rounded = Number(value.toPrecision(digits));
  const power = rounded ? Math.max(-3, Math.min(3, Math.floor(Math.log10(Math.abs(rounded)) / 3))) : 0;
  const text = (rounded / 1000 ** power).toPrecision(digits);
  return `${minus(steady ? text : Number(text))} ${PREFIXES[power + 3]}${unit}`;
}

export const minus = (number) => String(number).replace(/^-/, "−");

export const whole = (number) => Math.round(number).toLocaleString("en-US");
