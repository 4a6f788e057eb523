// Asks the daemon how things stand, once a second, and shows it. All text goes in as text.
import { draw } from "./chart.js";
import { counted, estimate, known, number, when } from "./format.js";

const ROWS = 100;
const $ = (id) => document.getElementById(id);
const link = (name) => `#${new URLSearchParams({ stream: name })}`;
const chosen = () => new URLSearchParams(location.hash.slice(1)).get("stream");

let limit = ROWS;
let fallback = ""; // The stream that is shown until one is chosen.
let latest = null;
let [asked, timer] = [0, 0];

function make(tag, className = "", ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Keeps the rows that are there, so that a click, the focus or a selection outlasts an update. */
function fill(list, items, key, build, update) {
  const old = new Map([...list.children].map((row) => [row.dataset.key, row]));
  items.forEach((item, index) => {
    const row = old.get(key(item)) ?? build(item);
    old.delete((row.dataset.key = key(item)));
    update(row, item);
    if (list.children[index] !== row) list.insertBefore(row, list.children[index] ?? null);
  });
  while (list.children.length > items.length) list.lastChild.remove();
}

function fillWithText(list, texts) {
  fill(list, texts, String, () => make("li"), write);
}

function showStreams({ streams, more, detail }) {
  const build = ({ name }) => {
    const parts = [make("span", "name", name), make("span", "kind"), make("span", "dim")];
    return make("li", "", Object.assign(make("a", "", ...parts), { href: link(name) }));
  };
  fill($("streams"), streams, ({ name }) => name, build, (row, stream) => {
    row.firstChild.setAttribute("aria-current", stream.name === detail?.name);
    write(row.querySelector(".kind"), stream.kinds.join(", "));
    write(row.querySelector(".dim"), estimate(stream.estimate));
  });
  $("nothing").hidden = streams.length > 0;
  $("more").hidden = !more || streams.length < limit;
}

function showDetail(detail) {
  const last = detail.estimate;
  write($("name"), detail.name);
  write($("mean"), estimate(last));
  const doubt = known(last?.sd) ? [`± ${number(1.96 * last.sd, last.sd)}`] : [];
  const noise = known(detail.noise) ? [`noise ${number(detail.noise, detail.noise / 10)}`] : [];
  const time = last ? [`last at ${when(last.time)}`] : [];
  write($("doubt"), [...doubt, ...noise, counted(detail.readings, "reading"), ...time].join(" · "));
  fillWithText($("firing"), detail.firing.map(({ message }) => message));
  fillWithText($("findings"), detail.findings);
  draw($("chart"), detail);
}

function showAlerts(alerts) {
  const build = ({ stream }) => {
    const message = Object.assign(make("a"), { href: link(stream) });
    return make("li", "", make("span", "kind"), make("span", "dim"), message);
  };
  fill($("alerts"), alerts, ({ id }) => id, build, (row, alert) => {
    row.className = `${alert.state} ${alert.severity}`;
    write(row.children[0], alert.kind);
    write(row.children[1], `${when(alert.time)} · ${alert.severity} · ${alert.state}`);
    write(row.children[2], alert.message);
  });
  $("calm").hidden = alerts.length > 0;
}

function showWiring({ sources, sinks }) {
  const ends = [
    ...sources.map((end) => ({ ...end, role: "From", unit: "message", stdio: "standard input" })),
    ...sinks.map((end) => ({ ...end, role: "To", unit: "record", stdio: "standard output" })),
  ];
  const title = (end) => `${end.role} ${end.name === "-" ? end.stdio : end.name}`;
  fill($("ends"), ends, title, (end) => make("li", "", title(end), make("span", "dim")), (row, end) => {
    row.className = end.up ? "up" : "down";
    write(row.lastChild, end.up ? `Up · ${counted(end.count, end.unit)}` : `Down. ${end.trouble}`);
  });
}

function reasonsToWait({ sources, skipped }) {
  const reasons = sources.map(({ name, up, trouble, count }) => {
    const source = name === "-" ? "standard input" : name;
    if (!up) return `Not yet connected to ${source}. ${trouble}`;
    if (!count) return `Listening to ${source}, where no message has come yet.`;
    return `${counted(count, "message")} from ${source} had no new reading. streamkf explain shows why.`;
  });
  const refused = Object.entries(skipped).map(([reason, count]) => `${count} ${reason}`);
  return refused.length ? [...reasons, `Skipped so far: ${refused.join(", ")}.`] : reasons;
}

function show(state) {
  const alerting = state.alerting ? `${state.alerting.toLocaleString()} alerting` : "none alerting";
  write($("summary"), `${counted(state.total, "stream")} · ${alerting}`);
  document.title = state.alerting ? `(${state.alerting}) streamkf` : "streamkf";
  document.body.classList.toggle("chosen", Boolean(chosen()) && state.detail?.name === chosen());
  $("waiting").hidden = state.total > 0;
  $("list").hidden = state.total === 0;
  $("detail").hidden = !state.detail;
  fillWithText($("reasons"), reasonsToWait(state));
  showStreams(state);
  if (state.detail) showDetail(state.detail);
  showAlerts(state.alerts);
  showWiring(state);
}

function warn(text) {
  write($("banner"), text ?? "");
  $("banner").hidden = !text;
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++asked;
  const query = new URLSearchParams({ search: $("search").value, limit, stream: chosen() ?? fallback });
  let state = null;
  try {
    const response = await fetch(`page/now?${query}`, { signal: AbortSignal.timeout(10000) });
    state = await response.json();
  } catch {
    warn("The daemon does not answer. This is how things last stood.");
  }
  if (mine !== asked) return; // A newer question is on its way.
  if (!document.hidden) timer = setTimeout(refresh, 1000);
  if (!state) return;
  warn(state.problem);
  const first = state.streams[0]?.name;
  if (!state.detail && first !== undefined && query.get("stream") !== first) {
    history.replaceState(null, "", location.pathname); // That stream is gone, or none was chosen.
    fallback = first;
    return refresh();
  }
  show((latest = state));
}

$("search").addEventListener("input", () => {
  limit = ROWS;
  refresh();
});
$("more").addEventListener("click", () => {
  limit *= 2;
  refresh();
});
addEventListener("hashchange", refresh);
addEventListener("resize", () => latest?.detail && draw($("chart"), latest.detail));
document.addEventListener("visibilitychange", refresh);
refresh();
