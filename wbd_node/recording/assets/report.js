// The controls, the legends and the list of events. Names enter the page only as text nodes.

const COLOURS = ["#1f77b4", "#e8710a", "#2a9134", "#d62728", "#8a56c2", "#8c564b", "#d6499e", "#0e9aa7", "#8f9100", "#555555"];
const MAX_LISTED = 200; // of each kind
const SHORTEST_VIEW = 0.05; // s
const SWITCHES = ["bands", "difference"];
const lengthOf = (event) => event.end - event.start;
// How the list of events can be ordered, and which ones it keeps if they are too many.
const ORDERS = {
  time: { rank: (event) => -event.start, keep: lengthOf, kept: "longest" },
  force: { rank: (event) => event.force ?? -1, keep: (event) => event.force ?? lengthOf(event), kept: "strongest" },
  length: { rank: lengthOf, keep: lengthOf, kept: "longest" },
};

const byId = (id) => document.getElementById(id);
const figure = byId("figure");
const view = {
  times: null,
  whole: [0, 1],
  range: [0, 1],
  lines: {},
  chosen: { torques: new Set(), contacts: new Set() },
  kinds: new Set(Object.keys(KINDS)),
  event: null,
  heldTime: null, // whose values the legends keep, wherever the pointer goes
  openingChoices: {},
  drawings: 0,
};

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function checkbox(label, checked, onChange) {
  const input = element("input", { type: "checkbox", checked, onchange: () => onChange(input.checked) });
  return element("label", {}, input, label);
}

// ---- What is plotted

function chosenLines(items, chosen) {
  const lines = items.filter((item) => chosen.has(item)).map(async (item, index) => ({
    ...item,
    colour: COLOURS[index % COLOURS.length],
    values: await column(item.column),
    deviations: await column(item.sd),
    qualities: item.quality && (await column(item.quality)),
  }));
  return Promise.all(lines);
}

// Of the links, only those that have a contact in view.
function strongestFirst(lines) {
  for (const line of lines) line.peak = peakOf(view.times, line.values, view.range);
  return lines.filter((line) => line.peak >= 0 || isTouched(line.name, ...view.range)).sort((a, b) => b.peak - a.peak);
}

function sensorLines(firstAxis) {
  const sensor = DATA.sensors[byId("sensor").selectedIndex];
  const lines = (sensor ? ["x", "y", "z"] : []).map(async (name, axis) => {
    const values = await column(sensor.measured + firstAxis + axis);
    const predicted = await column(sensor.predicted + firstAxis + axis);
    const line = { name, colour: COLOURS[axis] };
    if (!byId("difference").checked) return { ...line, values, predicted };
    return { ...line, values: values.map((value, row) => value - predicted[row]) };
  });
  return Promise.all(lines);
}

// Whether an event is shaded behind a plot.
function concerns(panel, event) {
  if (event.kind === "fault" || event.kind === "outage") return true;
  if (event.kind === "unfed") {
    return panel === "torques" && view.lines.torques.some((joint) => event.subjects.includes(joint.group));
  }
  return panel === "contacts";
}

async function draw() {
  const drawing = ++view.drawings;
  figure.ariaBusy = "true";
  showAddress();
  const lines = {
    torques: await chosenLines(DATA.joints, view.chosen.torques),
    contacts: strongestFirst(await chosenLines(DATA.links, view.chosen.contacts)),
    forces: await sensorLines(0),
    moments: await sensorLines(3),
  };
  if (drawing !== view.drawings) return; // a later one has overtaken it
  view.lines = lines;
  const events = DATA.events.filter((event) => view.kinds.has(event.kind));
  const layout = layoutOf(figure, view.range, allMarks(events, view.range, concerns));
  await Plotly.react(figure, tracesOf(view.times, view.range, lines, byId("bands").checked), layout, PLOT_CONFIG);
  placeLegends();
  showValues(view.heldTime);
  figure.ariaBusy = "false";
}

// ---- The time axis

function setRange(from, to) {
  const [first, last] = view.whole;
  const length = Math.min(Math.max(to - from, SHORTEST_VIEW), last - first);
  const start = Math.min(Math.max(from, first), last - length);
  view.range = [start, start + length];
  view.heldTime = null;
  [byId("from").value, byId("to").value] = view.range.map(timeText);
  byId("remark").textContent = "";
  return draw();
}

function timeText(time) {
  return String(Number(time.toFixed(3)));
}

function move(shift, scale) {
  const [from, to] = view.range;
  const middle = (from + to) / 2 + shift * (to - from);
  const half = (scale * (to - from)) / 2;
  setRange(middle - half, middle + half);
}

// An end that is typed beyond the other one takes that along.
function typeRange(isFrom) {
  const from = byId("from").valueAsNumber;
  const to = byId("to").valueAsNumber;
  const length = view.range[1] - view.range[0];
  const [first, last] = view.whole;
  if (Number.isNaN(from + to)) setRange(...view.range);
  else if (from < to) setRange(Math.max(from, first), Math.min(to, last));
  else if (isFrom) setRange(from, Math.min(from + length, last));
  else setRange(Math.max(to - length, first), to);
}

// ---- The address

function presentChoices() {
  const names = (items, chosen) => items.filter((item) => chosen.has(item)).map((item) => item.name);
  return {
    joints: names(DATA.joints, view.chosen.torques),
    links: names(DATA.links, view.chosen.contacts),
    sensor: DATA.sensors.length ? [DATA.sensors[byId("sensor").selectedIndex].name] : [],
    show: SWITCHES.filter((id) => byId(id).checked),
  };
}

// It leaves out what is as the report opens.
function showAddress() {
  const isChanged = ([key, names]) => names.join() !== view.openingChoices[key].join();
  const range = view.range.map(timeText);
  const isWhole = range.join() === view.whole.map(timeText).join();
  writeAddress(isWhole ? null : range, Object.fromEntries(Object.entries(presentChoices()).filter(isChanged)));
}

// Returns the names that this report does not have.
function applyChoices({ joints, links, sensor, show }) {
  const named = (items, names) => items.filter((item) => names.includes(item.name));
  view.chosen = { torques: new Set(named(DATA.joints, joints)), contacts: new Set(named(DATA.links, links)) };
  showChoices("torques", DATA.joints);
  showChoices("contacts", DATA.links);
  byId("sensor").selectedIndex = Math.max(DATA.sensors.indexOf(named(DATA.sensors, sensor)[0]), 0);
  for (const id of SWITCHES) byId(id).checked = show.includes(id);
  const missing = (items, names) => names.filter((name) => !named(items, [name]).length);
  return [...missing(DATA.joints, joints), ...missing(DATA.links, links), ...missing(DATA.sensors, sensor)];
}

async function followAddress() {
  const address = readAddress();
  const unknown = [...address.unread, ...applyChoices({ ...view.openingChoices, ...address.choices })];
  const remarks = unknown.length ? [`This report has no ${unknown.join(", ")}.`] : [];
  const [first, last] = view.whole;
  let [from, to] = address.range ?? view.whole;
  if (from > last || to < first) {
    const span = (range) => `${range.map(timeText).join(" to ")} s`;
    remarks.push(`The link asks for ${span([from, to])}, but this run has ${span(view.whole)}. All of it is shown.`);
    [from, to] = view.whole;
  }
  if (!address.isEmpty) byId("explorer").scrollIntoView();
  const drawn = setRange(Math.max(from, first), Math.min(to, last));
  byId("remark").textContent = remarks.join(" ");
  await drawn;
}

// ---- Legends, and the values under the pointer

function placeLegends() {
  const height = figure.clientHeight - MARGIN.t - MARGIN.b;
  for (const [panel, { domain }] of Object.entries(PANELS)) {
    byId(panel).style.top = `${MARGIN.t + (1 - domain[1]) * height}px`;
    byId(panel).style.height = `${(domain[1] - domain[0] + 0.015) * height}px`;
  }
}

function valueText(line, row, decimals) {
  if (row === null && line.peak >= 0) return `up to ${line.peak.toFixed(1)}`;
  if (row === null && line.peak < 0) return "unknown";
  if (row === null) return line.modelOnly ? "model only" : "";
  const number = (value) => (Number.isNaN(value) ? "none" : value.toFixed(decimals));
  const value = number(line.values[row]);
  if (line.qualities?.[row] === MODEL_ONLY) return `${value}, model only`;
  if (value === "none" && isTouched(line.name, view.times[row])) return "unknown";
  if (line.predicted) return `${value}, predicted ${number(line.predicted[row])}`;
  return line.deviations?.[row] >= 0 ? `${value} ± ${number(2 * line.deviations[row])}` : value;
}

function isTouched(link, from, to = from) {
  const isOn = (event) => event.subjects[0] === link && event.start <= to && from <= event.end;
  return DATA.events.some((event) => event.kind === "touch" && isOn(event));
}

function legendRow(name, colour, value, isDotted) {
  const key = element("i", { className: isDotted ? "dotted" : "" });
  key.style.color = colour;
  return element("div", {}, key, element("span", { title: name }, name), element("output", {}, value));
}

function titleOf(event) {
  const verb = { unfed: " not fed", outage: " out of use", collision: " collision" }[event.kind] ?? "";
  return `${event.subjects.join(", ")}${verb}: ${event.what}`;
}

function eventsAt(time) {
  const slack = (view.range[1] - view.range[0]) / 300;
  return DATA.events.filter(
    (event) => view.kinds.has(event.kind) && event.start - slack <= time && time <= event.end + slack,
  ).sort((a, b) => a.is_whole_run - b.is_whole_run);
}

// With no time, the legends only name the lines.
function showValues(time) {
  const row = time === null ? null : nearestRow(view.times, time);
  const fill = (panel, rows) => byId(panel).querySelector(".values").replaceChildren(...rows);
  for (const [panel, lines] of Object.entries(view.lines)) {
    const decimals = panel === "torques" || panel === "moments" ? 3 : 2;
    const rows = lines.map((line) => legendRow(line.name, line.colour, valueText(line, row, decimals), line.modelOnly));
    if (row === null && lines[0]?.predicted) rows[0].lastChild.append("pale: predicted");
    fill(panel, rows);
    sayIfCut(panel, row === null || view.heldTime !== null ? "scroll for more" : "click to hold, then scroll");
  }
  const held = view.heldTime === null ? "" : ", held until a click";
  byId("cursor-time").textContent = row === null ? "Point at a plot for its values" : `${view.times[row].toFixed(3)} s${held}`;
  const events = row === null ? [] : eventsAt(time).slice(0, 3);
  const rows = events.map((event) => legendRow(titleOf(event), KINDS[event.kind].colour, ""));
  const bearing = row === null ? [] : bearingAt(time);
  if (bearing.length) rows.push(legendRow(`on ${bearing.join(", ")}`, SUPPORT_COLOUR, ""));
  fill("lanes", rows);
  placeCursor(time);
}

function sayIfCut(panel, advice) {
  const [list, more] = byId(panel).querySelectorAll(".values, .more");
  if (!more) return;
  const isCut = list.scrollHeight > list.clientHeight + more.offsetHeight + 1;
  more.textContent = isCut ? `${list.children.length} lines: ${advice}` : "";
}

function placeCursor(time) {
  const share = (time - view.range[0]) / (view.range[1] - view.range[0]);
  byId("cursor").hidden = time === null;
  Object.assign(byId("cursor").style, {
    left: `${figure.offsetLeft + MARGIN.l + share * (figure.clientWidth - MARGIN.l - MARGIN.r)}px`,
    top: `${figure.offsetTop}px`,
    height: `${figure.clientHeight - MARGIN.b}px`,
  });
}

// The time under the pointer, or null beside the plots.
function timeOf(pointer) {
  const box = figure.getBoundingClientRect();
  const share = (pointer.clientX - box.left - MARGIN.l) / (box.width - MARGIN.l - MARGIN.r);
  return share < 0 || share > 1 ? null : view.range[0] + share * (view.range[1] - view.range[0]);
}

// In a lane it goes to the event there; in a plot it holds the values, or lets them go.
function clickFigure(pointer) {
  const kinds = Object.keys(KINDS);
  const share = (pointer.clientY - figure.getBoundingClientRect().top - MARGIN.t) / (figure.clientHeight - MARGIN.t - MARGIN.b);
  const kind = kinds[Math.floor((LANES.length * share) / (1 - PANELS.lanes.domain[0]))];
  const time = timeOf(pointer);
  const event = time !== null && eventsAt(time).find((candidate) => candidate.kind === kind);
  if (event) return goTo(event);
  view.heldTime = view.heldTime === null && !kind ? time : null;
  showValues(time);
}

function closeAndRelease() {
  for (const menu of byId("legends").querySelectorAll("details[open]")) {
    menu.open = false;
    menu.querySelector("summary").focus();
  }
  view.heldTime = null;
  showValues(null);
}

// ---- Choosing joints and links

function showChoices(panel, items) {
  const chosen = view.chosen[panel];
  const choice = (label, members) =>
    checkbox(label, members.every((item) => chosen.has(item)), (on) => {
      for (const item of members) on ? chosen.add(item) : chosen.delete(item);
      const inputs = () => [...byId(panel).querySelectorAll("input")];
      const focused = inputs().indexOf(document.activeElement);
      showChoices(panel, items);
      inputs()[focused]?.focus();
      draw();
    });
  const columns = [...new Set(items.map((item) => item.group))].map((group) => {
    const members = items.filter((item) => item.group === group);
    return element("div", {}, choice(group, members), ...members.map((item) => choice(item.name, [item])));
  });
  byId(panel).querySelector(".choices").replaceChildren(...columns);
}

function choose(panel, items, isWanted) {
  const wanted = items.filter(isWanted);
  if (wanted.length) view.chosen[panel] = new Set(wanted);
  showChoices(panel, items);
}

// Show the joints, the sensor and the link that go with a part, a sensor or a link.
function focusOn(name) {
  const named = (items) => items.find((item) => item.name === name);
  const part = (named(DATA.sensors) ?? named(DATA.links))?.part ?? name;
  choose("torques", DATA.joints, (joint) => joint.group === part);
  const sensor = named(DATA.sensors) ?? DATA.sensors.find((candidate) => candidate.part === part);
  if (sensor) byId("sensor").selectedIndex = DATA.sensors.indexOf(sensor);
  if (named(DATA.links)) view.chosen.contacts.add(named(DATA.links));
  showChoices("contacts", DATA.links);
}

// ---- Events

function goTo(event) {
  const room = Math.max(0.25 * (event.end - event.start), 0.5);
  view.event = event;
  focusOn(event.subjects[0]);
  markChosenEvent();
  byId("explorer").scrollIntoView({ block: "nearest" });
  setRange(event.start - room, event.end + room);
}

function markChosenEvent() {
  for (const button of byId("event-list").querySelectorAll("button")) {
    button.className = button.event === view.event ? "chosen" : "";
  }
}

function eventRow(event) {
  const when = `${event.start.toFixed(2)} s, for ${(event.end - event.start).toFixed(2)} s${event.lasts ? ", to the end" : ""}`;
  const button = element("button", { event, onclick: () => goTo(event) });
  button.append(element("small", {}, when), titleOf(event));
  if (event.stand_in) button.append(element("small", {}, `Meanwhile ${event.stand_in}`));
  button.append(element("small", {}, event.detail));
  button.style.setProperty("--colour", KINDS[event.kind].colour);
  return element("li", {}, button);
}

function listEvents() {
  const listed = new Set();
  const remarks = [];
  const order = ORDERS[byId("order").value];
  for (const kind of view.kinds) {
    const own = DATA.events.filter((event) => event.kind === kind);
    own.sort((a, b) => order.keep(b) - order.keep(a));
    own.slice(0, MAX_LISTED).forEach((event) => listed.add(event));
    const kept = own.some((event) => event.force !== null) ? order.kept : "longest";
    if (own.length > MAX_LISTED) remarks.push(`${KINDS[kind].label}: the ${MAX_LISTED} ${kept} are listed; all are marked.`);
  }
  if (!listed.size) remarks.push("None.");
  byId("event-list").replaceChildren(
    ...remarks.map((remark) => element("li", {}, element("p", {}, remark))),
    ...DATA.events.filter((event) => listed.has(event)).sort((a, b) => order.rank(b) - order.rank(a)).map(eventRow),
  );
  markChosenEvent();
}

function showKinds() {
  for (const [kind, { label, colour }] of Object.entries(KINDS)) {
    const count = DATA.events.filter((event) => event.kind === kind).length;
    const box = checkbox(`${label} (${count})`, true, (on) => {
      on ? view.kinds.add(kind) : view.kinds.delete(kind);
      listEvents();
      draw();
    });
    box.style.setProperty("--colour", colour);
    byId("kinds").append(box);
  }
}

// ---- Start

function connectControls() {
  byId("from").onchange = () => typeRange(true);
  byId("to").onchange = () => typeRange(false);
  byId("earlier").onclick = () => move(-0.5, 1);
  byId("later").onclick = () => move(0.5, 1);
  byId("zoom-in").onclick = () => move(0, 0.5);
  byId("zoom-out").onclick = () => move(0, 2);
  byId("whole").onclick = () => setRange(...view.whole);
  for (const id of ["sensor", ...SWITCHES]) byId(id).onchange = draw;
  byId("order").onchange = listEvents;
  for (const button of byId("verdict").querySelectorAll("button")) {
    button.onclick = () => goTo(DATA.events[button.dataset.event]);
  }
  figure.onmousemove = (pointer) => showValues(view.heldTime ?? timeOf(pointer));
  figure.onmouseleave = () => showValues(view.heldTime);
  figure.onclick = clickFigure;
  figure.on("plotly_doubleclick", () => setRange(...view.whole));
  figure.on("plotly_relayout", (change) => {
    if ("xaxis.range[0]" in change) setRange(change["xaxis.range[0]"], change["xaxis.range[1]"]);
  });
  addEventListener("resize", draw);
  addEventListener("hashchange", followAddress);
  addEventListener("keydown", ({ key }) => {
    if (key === "Escape") closeAndRelease();
  });
  addEventListener("pointerdown", ({ target }) => {
    for (const menu of byId("legends").querySelectorAll("details")) menu.open &&= menu.contains(target);
  });
}

async function start() {
  view.times = await unpack(DATA.time);
  const first = view.times[0] ?? 0;
  view.whole = [first, Math.max(view.times.at(-1) ?? 0, first + SHORTEST_VIEW)];
  byId("sensor").append(...DATA.sensors.map((sensor) => element("option", {}, sensor.name)));
  choose("torques", DATA.joints, (joint) => joint.group === DATA.joints[0].group);
  choose("contacts", DATA.links, () => true);
  choose("contacts", DATA.links, (link) => link.group === "light loads");
  focusOn(DATA.sensors[0]?.name);
  const telling = DATA.events.find((event) => event.kind === "fault") ?? DATA.events.find((event) => event.kind !== "unfed");
  if (telling) focusOn(telling.subjects[0]);
  showKinds();
  listEvents();
  view.openingChoices = { ...presentChoices(), show: ["bands"] };
  history.scrollRestoration = "manual"; // or a reload would leave the plots again
  await followAddress();
  connectControls();
}

start();
