// Numbers and times for people.

export const known = Number.isFinite;

/** To the digits that `resolution` makes worth showing. */
export function number(value, resolution) {
  if (!known(value)) return "–";
  const size = Math.abs(value);
  if (size >= 1e12 || (size > 0 && size < 1e-6 && !(resolution > 1e-6))) return value.toExponential(3);
  if (!(resolution > size * 1e-12)) return String(Number(value.toPrecision(6)));
  const decimals = Math.min(Math.max(-Math.floor(Math.log10(resolution)), 0), 12);
  return value.toFixed(decimals).replace(/^-(?=[0.]*$)/, "");
}

export function estimate(record) {
  if (!record) return "–";
  return `${number(record.mean, record.sd)} ${record.unit ?? ""}`.trim();
}

/** `span` is the seconds between this time and those shown beside it. */
export function moment(seconds, span = 1) {
  const date = new Date(seconds * 1000);
  if (seconds < 1e8 || Number.isNaN(date.getTime())) return `${number(seconds, span)} s`;
  const day = { month: "short", day: "numeric" };
  if (span >= 86400) return date.toLocaleDateString([], span > 2e7 ? { ...day, year: "numeric" } : day);
  const clock = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  return date.toLocaleTimeString([], span < 60 ? { ...clock, second: "2-digit" } : clock);
}

export function dated(seconds) {
  return seconds < 1e8 ? moment(seconds) : `${moment(seconds, 3e7)} ${moment(seconds, 60)}`;
}

/** With no date if it is today. */
export function when(seconds) {
  const isToday = new Date(seconds * 1000).toDateString() === new Date().toDateString();
  return isToday ? moment(seconds) : dated(seconds);
}

export const counted = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;

/** In the largest unit of which there are two. */
export function lasting(seconds) {
  const units = [["day", 86400], ["hour", 3600], ["minute", 60]];
  const [noun, size] = units.find(([, size]) => seconds >= 2 * size) ?? ["second", 1];
  return counted(Math.round(seconds / size), noun);
}

const ENDINGS = { recovered: "back to normal", adopted: "its new normal", replaced: "changed again" };
const ANSWERS = { acknowledged: "acknowledged", normal: "answered: normal", fault: "answered: a fault" };

/** An incident's time, and what has become of it. */
export function story({ started, ended, state, severity, ending, answer, muted }, timeOf = when) {
  const length = known(started) && ended > started ? ` after ${lasting(ended - started)}` : "";
  const outcome = state === "firing" ? "firing" : `${ENDINGS[ending] ?? "ended"}${length}`;
  const parts = [known(started) && timeOf(started), severity, outcome, muted && "not sent", ANSWERS[answer]];
  return parts.filter(Boolean).join(" · ");
}
