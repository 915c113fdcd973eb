// The power spectrum of a real signal.

const BLACKMAN_HARRIS = [0.35875, -0.48829, 0.14128, -0.01168]; // side lobes at -92 dB

const windows = new Map();

function windowOf(size) {
  const at = (i) =>
    BLACKMAN_HARRIS.reduce((sum, a, k) => sum + a * Math.cos((2 * Math.PI * k * i) / size), 0);
  if (!windows.has(size))
    windows.set(
      size,
      Float64Array.from({ length: size }, (_, i) => at(i)),
    );
  return windows.get(size);
}

/** Mean square volts by bin, scaled so that a tone reads its own power. The length is a power of two. */
export function powerSpectrum(values) {
  const size = values.length;
  const window = windowOf(size);
  const mean = values.reduce((sum, value) => sum + value) / size;
  const real = values.map((value, i) => (value - mean) * window[i]);
  const imaginary = new Float64Array(size);
  transform(real, imaginary);
  const scale = 2 / (size * BLACKMAN_HARRIS[0]) ** 2;
  return real.subarray(0, size / 2 + 1).map((part, i) => scale * (part ** 2 + imaginary[i] ** 2));
}

/** Radix-2 Cooley-Tukey in place, for input whose imaginary part is zero. */
function transform(real, imaginary) {
  const size = real.length;
  for (let i = 1, reversed = 0; i < size; i++) {
    let bit = size >> 1;
    for (; reversed & bit; bit >>= 1) reversed ^= bit;
    reversed ^= bit;
    if (i < reversed) [real[i], real[reversed]] = [real[reversed], real[i]];
  }
  for (let half = 1; half < size; half *= 2) {
    for (let k = 0; k < half; k++) {
      const [cos, sin] = [Math.cos((Math.PI * k) / half), -Math.sin((Math.PI * k) / half)];
      for (let a = k, b = k + half; a < size; a += 2 * half, b += 2 * half) {
        const re = real[b] * cos - imaginary[b] * sin;
        const im = real[b] * sin + imaginary[b] * cos;
        real[b] = real[a] - re;
        imaginary[b] = imaginary[a] - im;
        real[a] += re;
        imaginary[a] += im;
      }
    }
  }
}
