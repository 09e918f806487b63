// The sky plot: north up, the zenith in the middle and the horizon at the rim.

import { html, svg } from "./dom.js";

const RIM = 200;
const DOT = 11.5;
const BANDS_M = [3, 5, 10];
const LABEL = { width: 27, height: 11 };
const LABEL_PLACES = [[0, 19], [0, -19], [27, 0], [-27, 0], [22, 15], [-22, 15], [22, -15], [-22, -15]];

// A slant message's arrays as one object for each satellite, highest first.
export function satellites(sky) {
  return sky.sat
    .map((id, index) => ({
      id,
      elevation: sky.elevation_deg[index],
      azimuth: sky.azimuth_deg[index],
      slant: sky.slant_m[index],
      sigma: sky.sigma_m[index],
      geometry: sky.sat_geometry[index],
      received: !sky.no_signal.includes(id),
    }))
    .sort((a, b) => b.elevation - a.elevation);
}

function project(elevation, azimuth) {
  const radius = RIM * (1 - elevation / 90);
  const angle = (azimuth * Math.PI) / 180;
  return { x: radius * Math.sin(angle), y: -radius * Math.cos(angle) };
}

const overlap = (a, b) =>
  Math.abs(a.x - b.x) < (a.width + b.width) / 2 && Math.abs(a.y - b.y) < (a.height + b.height) / 2;

function grid() {
  return [
    svg("circle", { r: RIM, class: "dome" }),
    [30, 60].map((elevation) => [
      svg("circle", { r: RIM * (1 - elevation / 90), class: "rule" }),
      svg("text", { x: 12, y: project(elevation, 0).y - 7, class: "tick" }, `${elevation}°`),
    ]).flat(),
    svg("path", { d: `M${-RIM} 0H${RIM}M0 ${-RIM}V${RIM}`, class: "rule" }),
    [..."NESW"].map((name, index) => svg("text", { ...project(-8, index * 90), class: "compass" }, name)),
  ];
}

export function skyPlot(seen) {
  const dots = seen.map((sat) => ({ ...project(sat.elevation, sat.azimuth), width: 2 * DOT, height: 2 * DOT }));
  const compass = [0, 90, 180, 270].map((azimuth) => ({ ...project(-8, azimuth), width: 12, height: 12 }));
  const taken = [...dots, ...compass];
  // A label goes where it is least likely to be read as another satellite's.
  const clearance = (box, own) =>
    Math.min(40, ...dots.filter((_, index) => index !== own).map(({ x, y }) => Math.hypot(box.x - x, box.y - y)));
  const marks = seen.map((sat, index) => {
    const { x, y } = dots[index];
    const label = LABEL_PLACES.map(([dx, dy]) => ({ x: x + dx, y: y + dy, ...LABEL }))
      .filter((box) => !taken.some((other) => overlap(box, other)))
      .sort((a, b) => clearance(b, index) - clearance(a, index))[0];
    if (label) taken.push(label);
    const band = BANDS_M.filter((limit) => sat.slant >= limit).length;
    return svg("g", { class: `sat band${band}${sat.received ? "" : " unheard"}` },
      svg("title", {}, `${sat.id} at ${sat.elevation.toFixed(1)}°: ${sat.slant.toFixed(3)} ± ${sat.sigma.toFixed(3)} m`),
      svg("circle", { cx: x, cy: y, r: DOT }),
      svg("text", { x, y, class: "name" }, sat.id),
      label && svg("text", { x: label.x, y: label.y, class: "delay" }, sat.slant.toFixed(sat.slant < 10 ? 2 : 1)));
  });
  const description = `Sky plot of ${seen.length} satellites; the table has the same figures`;
  return [
    svg("svg", { id: "sky", viewBox: "-230 -230 460 460", role: "img", "aria-label": description }, grid(), marks),
    html("p", { class: "legend muted" },
      ["under 3 m", "3–5", "5–10", "over 10"].map((name, band) => html("span", { class: `band${band}` }, name)),
      html("span", { class: "unheard" }, "no signal")),
  ];
}
