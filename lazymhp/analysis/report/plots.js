// Draws the figures that the page holds as JSON, and fits the matrix to the window.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("plot-data").textContent);
  const SMALLEST_CELL = 12, LARGEST_CELL = 44;

  function drawMatrix(showAll) {
    const room = byId("matrix-plot").parentElement.clientWidth, isNarrow = room < 640;
    const figure = structuredClone(isNarrow && !showAll ? data.matrix.few : data.matrix.all);
    const { margin, meta } = figure.layout, across = margin.l + margin.r;
    const side = meta.cells * Math.max(SMALLEST_CELL, Math.min(LARGEST_CELL, Math.min(800, room - across) / meta.cells));
    Object.assign(figure.layout, { width: side + across, height: side + margin.t + margin.b });
    byId("matrix-plot").style.width = `${Math.floor(side + across)}px`;
    Plotly.react("matrix-plot", figure.data, figure.layout, { displayModeBar: false });

    const [few, all] = [data.matrix.few, data.matrix.all].map((one) => one.layout.meta.entities);
    byId("matrix-count").textContent = meta.entities;
    const more = byId("matrix-more");
    more.hidden = !isNarrow || few === all;
    more.textContent = `Show ${showAll ? few : all}`;
    more.onclick = () => drawMatrix(!showAll);
  }

  for (const [name, figure] of Object.entries(data.figures)) {
    Plotly.newPlot(`${name}-plot`, figure.data, figure.layout, { displayModeBar: false, responsive: true });
  }
  if (!data.matrix) return;
  drawMatrix(false);
  let drawnAt = innerWidth;
  addEventListener("resize", () => {
    if (innerWidth !== drawnAt) drawMatrix(false);
    drawnAt = innerWidth;
  });
})();
