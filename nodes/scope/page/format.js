// Numbers as an instrument prints them.

const PREFIXES = ["p", "n", "µ", "m", "", "k", "M", "G"];
const NO_PREFIX = PREFIXES.indexOf("");

const decade = (value) => Math.floor(Math.log10(Math.abs(value)));

/** 0.0025, "s" -> "2.5 ms". With `exact`, it has just so many digits: "2.500 ms", or with two, "0.51 kHz". */
export function si(value, unit, digits = 4, exact = false) {
  const rounded = Number(value.toPrecision(digits));
  const thousands = rounded ? Math.floor(decade(rounded) / 3) : 0;
  const needsZeros = exact && rounded && decade(rounded) - 3 * thousands >= digits;
  const prefix = Math.max(0, Math.min(PREFIXES.length - 1, NO_PREFIX + thousands + (needsZeros ? 1 : 0)));
  const text = (rounded / 1000 ** (prefix - NO_PREFIX)).toPrecision(digits);
  return `${minus(exact && rounded ? text : Number(text))} ${PREFIXES[prefix]}${unit}`;
}

export const volts = (value) => si(value, "V", 4, true);

/** To the last place that `volts(whole)` has, since a small part of a large signal is known no better. */
export function voltsBeside(value, whole) {
  if (!whole) return volts(value);
  const place = decade(whole) - 3;
  if (Math.abs(value) < 10 ** place) return `0 ± ${si(10 ** place, "V")}`;
  return si(value, "V", Math.max(1, decade(value) - place + 1), true);
}

export const minus = (number) => String(number).replace(/^-/, "−");

export const whole = (number) => Math.round(number).toLocaleString("en-US");

export const perCent = (share) => (share && share < 1e-4 ? "< 0.01 %" : `${Number((100 * share).toPrecision(3))} %`);

export const ago = (seconds) => (seconds < 120 ? `${whole(seconds)} s ago` : `${whole(seconds / 60)} min ago`);
