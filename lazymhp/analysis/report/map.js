// The map of the states. Names only ever enter the page through textContent.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const map = JSON.parse(byId("plot-data").textContent).map;
  if (!map) return;
  const tiles = [...document.querySelectorAll("#tiles [data-state]")];

  function show(chosen) {
    const isOutgoing = byId("map-side").value === "from";
    const weights = map.names.map((_, other) => (isOutgoing ? map.weights[other][chosen] : map.weights[chosen][other]));
    const most = Math.max(...weights);
    byId("map-state").value = chosen;
    byId("map-most").textContent = `${+most.toPrecision(2)} events`;
    for (const tile of tiles) {
      const state = +tile.dataset.state, depth = weights[state] / (most || 1);
      tile.style.setProperty("--depth", `${100 * depth}%`);
      tile.classList.toggle("dark", depth > 0.62);
      tile.setAttribute("aria-pressed", state === chosen);
      tile.title = map.names[state] + (state === chosen ? "" : `: ${+weights[state].toPrecision(3)}`);
    }
  }

  tiles.forEach((tile) => (tile.onclick = () => show(+tile.dataset.state)));
  byId("map-state").onchange = byId("map-side").onchange = () => show(+byId("map-state").value);
  show(map.first);
})();
