// Draws the report's plots from the JSON that the page holds.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("plot-data").textContent);
  const BLUE = "#1f5fa8", GREY = "#8a97a5", GRID = "#e9edf1";
  const FONT = { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#3d4a58" };
  const FEW_ENTITIES = 15, SMALLEST_CELL = 12, LARGEST_CELL = 44;

  // Plotly reads a few HTML tags in its labels, so names are escaped.
  const asText = (name) => name.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;").replace(/\s/g, " ");
  const cut = (name, longest) => ([...name].length > longest ? [...name].slice(0, longest - 1).join("") + "…" : name);

  function linePlot(id, traces, x, y) {
    const axis = ({ title, ...rest }) => ({
      title: { text: title, standoff: 8 }, gridcolor: GRID, zeroline: false, fixedrange: true, automargin: true, ...rest,
    });
    const layout = {
      font: FONT, margin: { l: 50, r: 10, t: 10, b: 45 }, xaxis: axis(x), yaxis: axis(y), dragmode: false,
      showlegend: traces.every((trace) => trace.name), legend: { x: 1, y: 0.04, xanchor: "right", yanchor: "bottom" },
    };
    Plotly.newPlot(id, traces, layout, { displayModeBar: false, responsive: true });
  }

  function drawTraining() {
    const styles = { log_likelihood: ["Log-likelihood", BLUE], objective: ["Objective", GREY] };
    const traces = Object.entries(data.curves).reverse().map(([key, curve]) => ({
      ...curve, name: styles[key][0], line: { color: styles[key][1] }, mode: curve.x.length > 20 ? "lines" : "lines+markers",
      hovertemplate: "epoch %{x}: %{y:.4f}<extra></extra>",
    }));
    linePlot("training-plot", traces, { title: "Epoch", dtick: traces[0].x.length < 8 ? 1 : undefined }, { title: "Nats per event" });
  }

  function drawFit() {
    const end = data.fit.expected.at(-1);
    const ideal = { x: [0, end], y: [0, end], mode: "lines", line: { color: GREY, dash: "dash", width: 1.5 }, hoverinfo: "skip" };
    const gaps = {
      x: data.fit.expected, y: data.fit.observed, mode: "markers", marker: { color: BLUE, size: 5 },
      hovertemplate: "expected %{x:.3g}, observed %{y:.3g}<extra></extra>",
    };
    linePlot("fit-plot", [ideal, gaps], { title: "Expected gap" }, { title: "Observed gap" });
  }

  function drawSparsity() {
    const { rank, percent } = data.sparsity;
    const trace = {
      x: rank, y: percent, mode: rank.length > 20 ? "lines" : "lines+markers", line: { color: BLUE },
      hovertemplate: "sequence %{x:,}: %{y:.3g}%<extra></extra>",
    };
    const logarithmic = (span, suffix) => {
      const steps = span > 300 ? [1] : [1, 2, 5];
      const tickvals = Array.from({ length: 18 }, (_, power) => steps.map((step) => +`${step}e${power - 8}`)).flat();
      return { type: "log", tickvals, ticktext: tickvals.map((tick) => tick.toLocaleString("en", { maximumFractionDigits: 8 }) + suffix) };
    };
    linePlot(
      "sparsity-plot", [trace],
      { title: "Sequences, widest first", ...logarithmic(rank.at(-1), "") },
      { title: "Entities that act", ...logarithmic(percent[0] / percent.at(-1), "%") },
    );
  }

  // Weights can span orders of magnitude, so colour follows the power of them that makes the median pale,
  // and outliers share the darkest.
  function heatmap(values, colours, hover, axes) {
    const sorted = values.flat().filter((value) => value > 0).sort((a, b) => a - b);
    const darkest = sorted[Math.floor(0.995 * sorted.length)] || 1;
    const median = sorted[sorted.length >> 1] / darkest;
    const power = median < 1 ? Math.max(0.5, Math.min(1, Math.log(0.2) / Math.log(median))) : 1;
    return {
      type: "heatmap", z: values.map((row) => row.map((value) => (value === null ? null : (value / darkest) ** power))),
      zmin: 0, zmax: 1, colorscale: colours.map((colour, step) => [step / (colours.length - 1), colour]),
      text: values.map((row, i) => row.map((value, j) => (value === null ? "" : `${hover(i, j)}<br><b>${+value.toPrecision(3)}</b> events`))),
      hoverinfo: "text", hoverongaps: false, showscale: false, meta: { darkest, power }, ...axes,
    };
  }

  function drawMatrix(showAll) {
    const { names, weights, factors, drives, responds } = data.matrix;
    const room = byId("matrix-plot").parentElement.clientWidth, isNarrow = room < 640;
    const count = isNarrow && !showAll ? Math.min(FEW_ENTITIES, names.length) : names.length;
    const [rows, columns] = [data.matrix.rows, data.matrix.columns].map((order) => order.filter(([entity]) => entity < count));
    const strips = factors.slice(0, isNarrow && !showAll ? 4 : factors.length);
    const labels = names.map((name) => cut(name, isNarrow ? 11 : 24));
    const ruler = document.createElement("canvas").getContext("2d");
    ruler.font = `11px ${FONT.family}`;
    const labelRoom = Math.max(30, ...labels.slice(0, count).map((label) => ruler.measureText(label).width));
    const margin = { l: labelRoom + (isNarrow ? 8 : 34), r: 2, t: 4, b: labelRoom + 84 };
    const cells = count + 0.6 + strips.length;
    const cell = Math.max(SMALLEST_CELL, Math.min(LARGEST_CELL, 800 / cells, (room - margin.l - margin.r) / cells));
    const main = count / cells, stripStart = (count + 0.6) / cells;
    const name = ([entity]) => asText(cut(names[entity], isNarrow ? 18 : 50));

    const links = heatmap(
      rows.map(([x]) => columns.map(([y]) => (x === y ? null : weights[x][y]))),
      ["#f7fafd", "#b5d2ee", "#4b8fd0", "#174a8b", "#0a1f44"], (i, j) => `${name(columns[j])} → ${name(rows[i])}`, {},
    );
    const ticks = [0, 0.5, 1];
    links.showscale = true;
    links.colorbar = {
      orientation: "h", x: isNarrow && !showAll ? 0.3 : main / 2, y: 0, yref: "container", yanchor: "bottom", lenmode: "pixels", len: 200, thickness: 10, outlinewidth: 0,
      tickvals: ticks, ticktext: ticks.map((tick) => +(tick ** (1 / links.meta.power) * links.meta.darkest).toPrecision(2) + (tick === 1 ? "+ events" : "")), tickangle: 0,
    };
    const above = heatmap(
      strips.map((_, f) => columns.map(([y]) => drives[y][f])),
      ["#f6fbf8", "#7cc5a0", "#0d5c3d"], (f, j) => `${name(columns[j])} drives factor ${strips[f]}`, { yaxis: "y2" },
    );
    const beside = heatmap(
      rows.map(([x]) => strips.map((_, f) => responds[x][f])),
      ["#fefaf5", "#f0ad6a", "#93400b"], (i, f) => `${name(rows[i])} responds to factor ${strips[f]}`, { xaxis: "x2" },
    );
    const axis = (texts, domain, title, rest) => ({
      tickvals: texts.map((_, place) => place), ticktext: texts, tickfont: { size: 11 }, ticks: "", domain,
      title: { text: title, standoff: 8 }, showgrid: false, zeroline: false, fixedrange: true, ...rest,
    });
    const named = (order) => order.map(([entity]) => asText(labels[entity]));
    const borders = (order) => order.flatMap(([, cluster], place) => (place && cluster !== order[place - 1][1] ? [place - 0.5] : []));
    const line = { type: "line", line: { color: "#fff", width: 2 } };
    const layout = {
      font: FONT, margin, dragmode: false, width: cell * cells + margin.l + margin.r, height: cell * cells + margin.t + margin.b,
      hoverlabel: { bgcolor: "#fff" },
      xaxis: axis(named(columns), [0, main], "Source", { tickangle: -90 }),
      yaxis: axis(named(rows), [0, main], isNarrow ? "" : "Target", { autorange: "reversed" }),
      xaxis2: axis(strips.map(String), [stripStart, 1], "Factor", { anchor: "y", tickangle: cell < 16 && Math.max(...strips) > 9 ? -90 : 0 }),
      yaxis2: axis(strips.map(String), [stripStart, 1], "Factor", { anchor: "x", autorange: "reversed" }),
      shapes: [
        ...borders(columns).map((x) => ({ ...line, x0: x, x1: x, yref: "paper", y0: 0, y1: 1 })),
        ...borders(rows).map((y) => ({ ...line, y0: y, y1: y, xref: "paper", x0: 0, x1: 1 })),
      ],
    };
    byId("matrix-plot").style.width = `${Math.floor(layout.width)}px`;
    Plotly.react("matrix-plot", [links, above, beside], layout, { displayModeBar: false });

    byId("matrix-count").textContent =
      count < data.entities ? `These are the ${count} of ${data.entities.toLocaleString("en")} entities that give and receive the most influence.` : "";
    const more = byId("matrix-more");
    more.hidden = !isNarrow || names.length <= FEW_ENTITIES;
    more.textContent = `Show ${showAll ? FEW_ENTITIES : names.length}`;
    more.onclick = () => drawMatrix(!showAll);
  }

  if (byId("training-plot")) drawTraining();
  if (data.fit) drawFit();
  if (data.sparsity) drawSparsity();
  drawMatrix(false);
  let drawnAt = innerWidth;
  addEventListener("resize", () => {
    if (innerWidth !== drawnAt) drawMatrix(false);
    drawnAt = innerWidth;
  });
})();
