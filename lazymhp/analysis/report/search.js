// The search box. Names only ever enter the page through textContent.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const index = JSON.parse(byId("search-data").textContent);
  const MATCHES_SHOWN = 8;

  function unpacked(text, Type) {
    if (text === null) return null;
    const letters = atob(text), bytes = new Uint8Array(letters.length);
    for (let place = 0; place < bytes.length; place++) bytes[place] = letters.charCodeAt(place);
    return new Type(bytes.buffer);
  }

  const [atOthers, repeats, total] = [index.atOthers, index.repeats, index.total].map((text) => unpacked(text, Float32Array));
  const links = ["sources", "targets"].map((side) => ({
    list: byId(side), others: unpacked(index[side].others, Uint32Array), weights: unpacked(index[side].weights, Float32Array),
  }));
  const names = index.names.slice(0, index.searchable);
  const placeOf = new Map(names.map((name, place) => [name, place]));
  const folded = (name) => name.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replace(/\s+/g, " ").trim();
  const keys = names.map(folded);

  function figure(value) {
    if (value > 0 && value < 1e-4) return value.toExponential(1);
    return value.toLocaleString("en", { minimumSignificantDigits: value ? 3 : 1, maximumSignificantDigits: 3 });
  }

  function element(tag, text, className = "") {
    return Object.assign(document.createElement(tag), { textContent: text, className });
  }

  function makeLink(node, name) {
    if (!placeOf.has(name)) return;
    node.classList.add("linked");
    node.onclick = () => {
      byId("query").value = name.replace(/\s/g, " ");
      search(name);
      byId("search").scrollIntoView();
    };
  }

  function show(place) {
    byId("profile-name").textContent = names[place];
    const count = index.events?.[place];
    byId("profile-text").textContent =
      (index.events ? `It had ${count.toLocaleString("en")} ${count === 1 ? "event" : "events"} in training. ` : "") +
      `One of its events directly triggers ${figure(atOthers[place])} events at others` +
      (repeats[place] >= 0.001 ? ` and ${figure(repeats[place])} of its own` : "") +
      (total ? `, and ${figure(total[place])} through the whole cascade.` : ".");
    for (const { list, others, weights } of links) {
      const first = place * index.width, items = [];
      for (let link = first; link < first + index.width && weights[link] > 0; link++) {
        const item = element("li", ""), name = element("bdi", index.names[others[link]], "name");
        makeLink(name, name.textContent);
        item.append(name, element("span", figure(weights[link])));
        item.style.setProperty("--part", `${(100 * weights[link]) / weights[first]}%`);
        items.push(item);
      }
      list.replaceChildren(...(items.length ? items : [element("li", "None")]));
    }
  }

  // The exact name first, then names that equal, begin with or contain the text, each by prominence.
  function matching(text) {
    const key = folded(text), groups = [[], [], [], []];
    keys.forEach((candidate, place) => {
      const at = candidate.indexOf(key);
      if (at >= 0) groups[names[place] === text ? 0 : candidate === key ? 1 : at === 0 ? 2 : 3].push(place);
    });
    return groups.flat();
  }

  function search(text) {
    const found = matching(text);
    const buttons = found.slice(0, MATCHES_SHOWN).map((place) => {
      const button = element("button", names[place], "name");
      button.onclick = () => {
        buttons.forEach((other) => other.setAttribute("aria-pressed", other === button));
        show(place);
      };
      return button;
    });
    const rest = found.length - buttons.length;
    const note = found.length ? (rest ? `and ${rest.toLocaleString("en")} more` : "") : "Nothing on this page has such a name.";
    byId("matches").replaceChildren(...buttons, element("span", note, "note"));
    byId("profile").hidden = !found.length;
    buttons[0]?.onclick();
  }

  document.querySelectorAll("[data-entity]").forEach((node) => makeLink(node, node.dataset.entity));
  byId("query").addEventListener("input", (event) => search(event.target.value));
  search("");
})();
