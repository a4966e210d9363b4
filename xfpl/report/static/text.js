// How numbers and places are written, and how text gets onto the page. It is never read as HTML.

// Under so many days or per cent, a decimal is shown.
const FEW = 9.95;

export function byId(id) {
  return document.getElementById(id);
}

export function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Sets an element's text, and hides the element if there is none. */
export function showText(id, text) {
  Object.assign(byId(id), { textContent: text, hidden: !text });
}

export function capitalise(text) {
  return text[0].toUpperCase() + text.slice(1);
}

export function fixed(value, decimals) {
  // Adding zero turns "-0.0" into "0.0".
  return (Number(value.toFixed(decimals)) + 0).toFixed(decimals).replace("-", "−");
}

export function formatCount(value) {
  return fixed(value, Math.abs(value) < FEW ? 1 : 0);
}

export function withUnit(number, unit) {
  return unit === "%" || unit === "" ? `${number}${unit}` : `${number} ${unit}`;
}

export function formatLatitude(lat, decimals) {
  return `${Math.abs(lat).toFixed(decimals)}°${lat < 0 ? "S" : "N"}`;
}

export function formatLongitude(lon, decimals) {
  return `${Math.abs(lon).toFixed(decimals)}°${lon < 0 ? "W" : "E"}`;
}

export function formatPlace([lon, lat], decimals) {
  return `${formatLatitude(lat, decimals)}, ${formatLongitude(lon, decimals)}`;
}

export function formatAltitude(metres) {
  return Number.isFinite(metres) ? `${fixed(metres, 0)} m` : "";
}
