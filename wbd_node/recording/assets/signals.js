// The run's signals: unpacked when first needed (see packing.py), and thinned to what a plot can show.
"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);
const GAP = -(2 ** 31);
const BUCKETS = 700; // about one for each pixel

async function unpack({ text, step }) {
  const packed = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 4;
  const values = new Float64Array(count);
  let sum = 0;
  for (let row = 0; row < count; row++) {
    let folded = 0;
    for (let plane = 0; plane < 4; plane++) folded |= bytes[plane * count + row] << (8 * plane);
    sum = (sum + ((folded >>> 1) ^ -(folded & 1))) | 0;
    values[row] = sum === GAP ? NaN : sum * step;
  }
  return values;
}

// A promise of one column's values.
function column(index) {
  DATA.columns[index].values ??= unpack(DATA.columns[index]);
  return DATA.columns[index].values;
}

// The first row at or after a time, or the last row.
function rowFrom(times, time) {
  let low = 0;
  let high = times.length - 1;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] < time) low = middle + 1;
    else high = middle;
  }
  return low;
}

function nearestRow(times, time) {
  const row = rowFrom(times, time);
  return row > 0 && time - times[row - 1] < times[row] - time ? row - 1 : row;
}

// The rows in view and one more on each side, as [first, last] of each bucket.
function bucketsOf(times, [from, to]) {
  const first = Math.max(rowFrom(times, from) - 1, 0);
  const last = rowFrom(times, to);
  const size = last - first < 2 * BUCKETS ? 1 : Math.ceil((last - first) / BUCKETS);
  const buckets = [];
  for (let row = first; row <= last; row += size) buckets.push([row, Math.min(row + size - 1, last)]);
  return buckets;
}

// A line through each bucket's lowest and highest value, so that no peak is lost.
function thinnedLine(times, values, buckets) {
  const x = [];
  const y = [];
  for (const [first, last] of buckets) {
    let lowest = first;
    let highest = first;
    for (let row = first; row <= last; row++) {
      if (values[row] < values[lowest] || Number.isNaN(values[lowest])) lowest = row;
      if (values[row] > values[highest] || Number.isNaN(values[highest])) highest = row;
    }
    for (const row of new Set([Math.min(lowest, highest), Math.max(lowest, highest)])) {
      x.push(times[row]);
      y.push(values[row]);
    }
  }
  return withVisiblePoints(x, y);
}

// A line draws nothing of a lone value between two gaps, so that becomes a dash.
function withVisiblePoints(times, values) {
  const dash = (times.at(-1) - times[0]) / 300;
  const isLone = (row) => !Number.isNaN(values[row]) && Number.isNaN(values[row - 1]) && Number.isNaN(values[row + 1]);
  return {
    x: times.flatMap((time, row) => (isLone(row) ? [time, time + dash] : time)),
    y: values.flatMap((value, row) => (isLone(row) ? [value, value] : value)),
  };
}

// The largest size of a signal in view; -1 if it has no value there.
function peakOf(times, values, [from, to]) {
  let peak = -1;
  const last = rowFrom(times, to);
  for (let row = rowFrom(times, from); row <= last; row++) {
    if (Math.abs(values[row]) > peak) peak = Math.abs(values[row]);
  }
  return peak;
}

// The outline of values ± 2 sd: one closed shape for each stretch without a gap.
function thinnedBand(times, values, deviations, buckets, floor) {
  const stretches = [[]];
  for (const [first, last] of buckets) {
    let low = Infinity;
    let high = -Infinity;
    for (let row = first; row <= last; row++) {
      const reach = 2 * deviations[row];
      if (values[row] - reach < low) low = values[row] - reach;
      if (values[row] + reach > high) high = values[row] + reach;
    }
    const time = (times[first] + times[last]) / 2;
    if (low <= high) stretches.at(-1).push({ time, low: Math.max(low, floor), high });
    else if (stretches.at(-1).length) stretches.push([]);
  }
  const x = [];
  const y = [];
  for (const points of stretches) {
    const back = [...points].reverse();
    x.push(...points.map((point) => point.time), ...back.map((point) => point.time), NaN);
    y.push(...points.map((point) => point.high), ...back.map((point) => point.low), NaN);
  }
  return { x, y };
}
