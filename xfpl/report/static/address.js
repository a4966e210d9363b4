// Keeps the question, the chosen place and the view in the page's address, after the "#".

import { byId } from "./text.js";

// Browsers limit how often the address may change.
const QUIET_MILLISECONDS = 200;
let addressTimer;

export function writeAddress({ view, place }) {
  clearTimeout(addressTimer);
  // A notebook's frame has no address of its own.
  if (location.protocol === "about:") return;
  addressTimer = setTimeout(() => {
    const entries = new URLSearchParams(new FormData(byId("controls")));
    if (place.station !== undefined) entries.set("station", place.station);
    else if (place.position) entries.set("cell", place.position.join("_"));
    if (view.zoom > 1)
      entries.set("view", [view.zoom, ...view.centre].map((x) => x.toFixed(2)).join("_"));
    history.replaceState(null, "", `#${entries}`);
  }, QUIET_MILLISECONDS);
}

/** Sets the form and the view, and returns the place. Whatever makes no sense here is ignored. */
export function readAddress({ cells, stations }, view) {
  const entries = new URLSearchParams(location.hash.slice(1));
  for (const control of byId("controls").querySelectorAll("[name]")) {
    const value = entries.get(control.name);
    if (control.type === "radio") control.checked ||= control.value === value;
    else if (value !== null) control.value = value;
    if (control.selectedIndex < 0) control.selectedIndex = 0;
  }
  const readNumbers = (key, count) => {
    const numbers = entries.get(key)?.split("_").map(Number);
    return numbers?.length === count && numbers.every(Number.isFinite) ? numbers : [];
  };
  const [zoom, ...centre] = readNumbers("view", 3);
  view.showAll();
  if (zoom > 1) Object.assign(view, { zoom: Math.min(zoom, Math.max(...view.gridSize)), centre });
  const [[station], position] = [readNumbers("station", 1), readNumbers("cell", 2)];
  if (station in stations.names) return { station, position: stations.positions[station] };
  return cells.contains(position) ? { position } : null;
}
