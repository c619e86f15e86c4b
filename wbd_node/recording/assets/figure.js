// The one figure: a timeline and four plots over one time axis.
// Plotly reads tags in its labels, so no name is ever given to it; the legends are the page's own.

const KINDS = {
  fault: { label: "Faults", colour: "#c0392b" },
  outage: { label: "Out of use", colour: "#e08a80" },
  unfed: { label: "Not fed", colour: "#e09200" },
  touch: { label: "Touches", colour: "#1b62b0" },
  collision: { label: "Collisions", colour: "#8e44ad" },
};
// Below the events' lanes, one for each support, once the robot has been on its feet.
const SUPPORT_LABELS = { root_link: "Root", l_sole: "Left sole", r_sole: "Right sole" };
const SUPPORTS = DATA.stance.l_sole?.length || DATA.stance.r_sole?.length ? Object.keys(DATA.stance) : [];
const SUPPORT_COLOUR = "#6b7a88";
const LANES = [...Object.values(KINDS).map((kind) => kind.label), ...SUPPORTS.map((frame) => SUPPORT_LABELS[frame])];
const LANES_HEIGHT = 0.025 * LANES.length;
// Each panel's axis, and its share of the height from the bottom.
const PANELS = {
  lanes: { axis: "y", domain: [1 - LANES_HEIGHT, 1] },
  torques: { axis: "y2", domain: [0.555, 0.985 - LANES_HEIGHT] },
  contacts: { axis: "y3", domain: [0.33, 0.53] },
  forces: { axis: "y4", domain: [0.165, 0.305] },
  moments: { axis: "y5", domain: [0, 0.14] },
};
const MODEL_ONLY = 1; // a joint's quality
const MARGIN = { l: 66, r: 8, t: 20, b: 6 };
const PLOT_CONFIG = { displayModeBar: false, doubleClick: false, showTips: false, showAxisDragHandles: false };

// The events' stretches in view, each wide enough to see, with those that then overlap joined.
function visibleSpans(events, [from, to]) {
  const least = (to - from) / 300;
  const spans = [];
  for (const event of events) {
    if (event.end < from || event.start > to) continue;
    const start = Math.max(event.start, from);
    const end = Math.min(Math.max(event.end, start + least), to);
    const previous = spans.at(-1);
    if (previous && start <= previous[1]) previous[1] = Math.max(previous[1], end);
    else spans.push([Math.min(start, end - least), end]);
  }
  return spans;
}

function marks(kind, events, range, edges, opacity) {
  const spans = visibleSpans(events.filter((event) => event.kind === kind), range);
  return bars(kind, spans, edges, KINDS[kind].colour, opacity);
}

function bars(name, spans, [bottom, top], colour, opacity) {
  return {
    name,
    type: "path",
    path: spans.map(([start, end]) => `M${start},${bottom}V${top}H${end}V${bottom}Z`).join(""),
    xref: "x",
    yref: "paper",
    layer: opacity === 1 ? "above" : "below",
    line: { width: 0 },
    fillcolor: colour,
    opacity,
  };
}

function laneEdges(index) {
  const lane = LANES_HEIGHT / LANES.length;
  const middle = 1 - (index + 0.5) * lane;
  return [middle - 0.35 * lane, middle + 0.35 * lane];
}

// The frames that bear the robot at a time.
function bearingAt(time) {
  return SUPPORTS.filter((frame) => DATA.stance[frame].some(([start, end]) => start <= time && time <= end));
}

// Every event in its lane, and behind each plot those that `concerns(panel, event)`.
function allMarks(events, range, concerns) {
  const kinds = Object.keys(KINDS);
  // A part that was never fed is pale, so that it hides no other part's stop.
  const lasting = events.filter((event) => event.is_whole_run);
  const passing = events.filter((event) => !event.is_whole_run);
  const shapes = kinds.flatMap((kind, index) => {
    const edges = laneEdges(index);
    return [marks(kind, lasting, range, edges, 0.3), marks(kind, passing, range, edges, 1)];
  });
  for (const [index, frame] of SUPPORTS.entries()) {
    const stretches = DATA.stance[frame].map(([start, end]) => ({ start, end }));
    shapes.push(bars(frame, visibleSpans(stretches, range), laneEdges(kinds.length + index), SUPPORT_COLOUR, 1));
  }
  for (const [panel, { domain }] of Object.entries(PANELS).slice(1)) {
    const own = events.filter((event) => concerns(panel, event));
    shapes.push(...kinds.map((kind) => marks(kind, own, range, domain, 0.1)));
  }
  return shapes.filter((shape) => shape.path);
}

function layoutOf(element, range, shapes) {
  const grid = { gridcolor: "#e8ecf0", zerolinecolor: "#c5ced6", showline: true, linecolor: "#c5ced6" };
  const layout = {
    width: element.clientWidth,
    height: element.clientHeight,
    margin: { ...MARGIN, autoexpand: false },
    font: { family: "system-ui, sans-serif", size: 11, color: "#44525f" },
    plot_bgcolor: "#0000",
    showlegend: false,
    hovermode: false,
    shapes,
    xaxis: { ...grid, range: [...range], anchor: "y", side: "top", ticksuffix: " s", zeroline: false, exponentformat: "none" },
  };
  for (const { axis, domain } of Object.values(PANELS)) {
    layout[axis.replace("y", "yaxis")] = { ...grid, domain, fixedrange: true, nticks: 6 };
  }
  Object.assign(layout.yaxis, {
    range: [LANES.length - 0.5, -0.5],
    tickvals: LANES.map((_, index) => index),
    ticktext: LANES,
    showgrid: false,
    zeroline: false,
  });
  return layout;
}

// `lines` has, per panel, objects with a colour, values, and perhaps deviations or a prediction.
function tracesOf(times, range, lines, withBands) {
  const buckets = bucketsOf(times, range);
  const mode = buckets.length < 100 ? "lines+markers" : "lines";
  const behind = [];
  const front = [];
  for (const [panel, { axis }] of Object.entries(PANELS)) {
    behind.push({ x: [], y: [], yaxis: axis }); // an empty panel keeps its axis
    for (const { colour, values, deviations, predicted, modelOnly, qualities } of lines[panel] ?? []) {
      if (deviations && withBands) {
        const band = thinnedBand(times, values, deviations, buckets, panel === "contacts" ? 0 : -Infinity);
        behind.push({ ...band, name: "band", yaxis: axis, mode: "none", fill: "toself", fillcolor: `${colour}30` });
      }
      if (predicted) {
        const line = { color: `${colour}55`, width: 3.5 };
        behind.push({ ...thinnedLine(times, predicted, buckets), name: "predicted", yaxis: axis, mode: "lines", line });
      }
      const line = { color: colour, width: 1.2, dash: modelOnly ? "dot" : "solid" };
      front.push({ ...thinnedLine(times, values, buckets), name: panel, yaxis: axis, mode, line, marker: { size: 4 } });
      if (qualities && !modelOnly && qualities.includes(MODEL_ONLY)) {
        // White dots over the line make it look dotted where no sensor measured it.
        const unmeasured = values.map((value, row) => (qualities[row] === MODEL_ONLY ? value : NaN));
        const dots = { color: "white", width: 2, dash: "dot" };
        front.push({ ...thinnedLine(times, unmeasured, buckets), name: "model only", yaxis: axis, mode: "lines", line: dots });
      }
    }
  }
  return [...behind, ...front];
}
