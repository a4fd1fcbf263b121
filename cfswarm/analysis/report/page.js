// Draws the report's figures, and keeps all their time axes on one range.
const report = JSON.parse(document.getElementById("figures").textContent);
const chooser = document.getElementById("drone");
const plots = [...document.querySelectorAll(".plot")].map((node, index) => (
  { node, ...report.figures[index] }));
const timed = plots.filter((plot) => plot.axis);
const config = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d"]],
  toImageButtonOptions: { format: "svg" },
};
const LETTER = 6.5; // pixels in a label
const stale = new Set();
let range = [0, report.end], pending;

// Only as many steps as can be told apart are shaded, and only those with room are named.
function stepShapes(steps, pixels) {
  const [from, to] = range, scale = pixels / (to - from);
  return steps.flatMap(([start, end, label], index) => {
    const x0 = Math.max(start, from), x1 = Math.min(end, to), width = (x1 - x0) * scale;
    const text = width > LETTER * label.length ? label : "";
    return width < 4 ? [] : [{
      type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, layer: "below", line: { width: 0 },
      fillcolor: index % 2 ? "rgba(100,116,139,0.10)" : "rgba(0,0,0,0)",
      label: { text, textposition: "top left", font: { size: 10, color: "#64748b" } },
    }];
  });
}

function draw(plot) {
  let logs = report.logs, data = plot.data;
  if (plot.axis === "drone") {
    const drone = report.drones[chooser.value];
    logs = [logs[drone.log]];
    data = data.map((trace) => ({ ...trace, ...structuredClone(drone.points[trace.meta]) }));
  }
  const steps = logs.length === 1 ? stepShapes(logs[0].steps, plot.node.clientWidth - 72) : [];
  const shapes = [...steps, ...logs.flatMap((log) => log.faults)];
  const xaxis = { ...plot.layout.xaxis, range: [...range], autorange: false };
  const yaxis = { ...plot.layout.yaxis, domain: [0, 0.92] }; // the steps' names go above it
  const layout = structuredClone({ ...plot.layout, xaxis, yaxis, shapes, uirevision: plot.revision });
  return Plotly.react(plot.node, data, layout, { ...config, doubleClick: false });
}

// With many drones a redraw is slow, so plots are redrawn one at a time, those in sight first.
function redraw(which) {
  for (const plot of which) stale.add(plot);
  clearTimeout(pending);
  pending = setTimeout(() => {
    const offSight = (plot) => Math.abs(plot.node.getBoundingClientRect().top - innerHeight / 3);
    const [next] = [...stale].sort((one, other) => offSight(one) - offSight(other));
    if (!stale.delete(next)) return;
    draw(next);
    redraw([]);
  });
}

function showAll() {
  range = [0, report.end];
  for (const plot of timed) plot.revision++; // forgets a zoom of its other axis
  redraw(timed);
}

function showAround(time) {
  range = [Math.max(time - 3, 0), time + 3];
  redraw(timed);
}

function showDrone(index) {
  chooser.value = (index + report.drones.length) % report.drones.length;
  redraw(timed.filter((plot) => plot.axis === "drone"));
}

async function start() {
  for (const plot of plots) {
    plot.revision = 1;
    await (plot.axis ? draw(plot) : Plotly.newPlot(plot.node, plot.data, plot.layout, config));
  }
  for (const plot of timed) {
    plot.node.on("plotly_doubleclick", showAll);
    plot.node.on("plotly_relayout", (change) => {
      if (!Object.keys(change).some((key) => key.startsWith("xaxis.range"))) return;
      range = [...plot.node.layout.xaxis.range];
      redraw(timed);
    });
  }
  document.body.dataset.drawn = plots.length;
}

if (chooser) {
  chooser.onchange = () => showDrone(+chooser.value);
  document.getElementById("previous").onclick = () => showDrone(+chooser.value - 1);
  document.getElementById("next").onclick = () => showDrone(+chooser.value + 1);
  document.getElementById("whole").onclick = showAll;
  for (const row of document.querySelectorAll("tr[data-time]")) {
    row.onclick = () => {
      if (row.dataset.drone) showDrone(+row.dataset.drone);
      showAround(+row.dataset.time);
    };
  }
}
start();
