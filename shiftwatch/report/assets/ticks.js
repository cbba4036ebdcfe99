// Round numbers and round times for axes.

const SECOND = 1000, MINUTE = 60 * SECOND, HOUR = 60 * MINUTE, DAY = 24 * HOUR, MONTH = 30.44 * DAY;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const TIME_STEPS = [
  ...[1, 2, 5, 10, 15, 30].flatMap((count) => [count * SECOND, count * MINUTE]),
  ...[1, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 7, 14].map((count) => count * DAY),
].sort((a, b) => a - b);

/** The least of 1, 2 or 5 times a power of ten that reaches `least`. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => power * factor >= least * (1 - 1e-9));
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step), count = Math.floor(high / step) - first + 1;
  return Array.from({ length: clamp(count || 0, 0, 200) }, (_, k) => (first + k) * step);
}

/** With digits enough to show a difference of `step`. */
function numeral(value, step) {
  if (Number.isNaN(value)) return "missing";
  if (value === 0) return "0";
  const size = Math.abs(value), digits = Math.floor(Math.log10(size)) - Math.floor(Math.log10(step) + 1e-9) + 1;
  const rounded = Number(value.toPrecision(clamp(digits || 1, 1, 16)));
  if (size < 1e-4 || size >= (digits > 3 ? 1e15 : 1e6)) return rounded.toExponential().replace("e+", "e");
  return rounded.toLocaleString("en-US", { maximumFractionDigits: 20, useGrouping: size >= 1e4 });
}

function timeText(clock, time) {
  if (!clock.dated) return String(Number(time.toPrecision(15)));
  const date = new Date(Math.round(time));
  if (Number.isNaN(date.getTime())) return "";
  const text = date.toISOString().replace("T", " ").replace(/(\.000)?Z/, "");
  return clock.zone ? `${text} ${clock.zone}` : text.replace(" 00:00:00", (part) => (text.endsWith(part) ? "" : part));
}

/** The row's time, if it has one. Between the rows whose times were kept it is an estimate. */
function timeOfRow(clock, row) {
  if (!clock) return "";
  const { rows, times } = clock, k = nearest(rows, row);
  if (rows[k] === row) return timeText(clock, times[k]);
  return row < rows[0] || row > rows.at(-1) + (rows.at(-1) - rows.at(-2) - 1) ? "" : `near ${timeText(clock, times[k])}`;
}

function dateTicks(low, high, count) {
  const least = (high - low) / count;
  if (least > TIME_STEPS.at(-1)) {
    const step = [1, 3, 6].find((months) => months * MONTH >= least) ?? 12 * roundStep(Math.max(least / MONTH / 12, 1));
    const monthOf = (time) => 12 * new Date(time).getUTCFullYear() + new Date(time).getUTCMonth();
    return multiples(monthOf(low), monthOf(high), step).map((month) => {
      const year = Math.floor(month / 12);
      return [new Date(0).setUTCFullYear(year, month % 12), step < 12 ? `${MONTHS[month % 12]} ${year}` : `${year}`];
    });
  }
  const step = least < SECOND / 2 ? roundStep(Math.max(least, 1)) : TIME_STEPS.find((length) => length >= least);
  return multiples(low, high, step).map((time) => {
    const date = new Date(time), day = `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
    return [time, time % DAY ? date.toISOString().slice(11, step < SECOND ? 23 : step < MINUTE ? 19 : 16) : day];
  });
}

/** Pairs of a row and its label: round times where times rise with the rows, and else round rows. */
function rowTicks(clock, [low, high], count) {
  if (!clock?.rising) {
    return multiples(low, high, roundStep(Math.max((high - low) / count, 1))).map((row) => [row, grouped(row)]);
  }
  const { rows, times } = clock, last = Math.min(high, 2 * rows.at(-1) - rows.at(-2));
  const [from, to] = [Math.max(low, rows[0]), last].map((row) => interpolate(rows, times, row));
  if (!(to > from)) return rowTicks(null, [low, high], count).map(([row, text]) => [row, `row ${text}`]);
  const ticks = clock.dated
    ? dateTicks(from, to, count)
    : multiples(from, to, roundStep((to - from) / count)).map((time) => [time, timeText(clock, time)]);
  return ticks.map(([time, text]) => [interpolate(times, rows, time), text]).filter(([row]) => row >= low && row <= high);
}
