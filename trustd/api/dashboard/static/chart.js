// Values from 0 to 1 over time.

import { byId, svg } from "./dom.js";
import { clock } from "./parts.js";

const MARGIN = { left: 34, right: 10, top: 10, bottom: 24 };
const LEVELS = [0, 0.25, 0.5, 0.75, 1];
const PIXELS_PER_TIME_LABEL = 130;

// A line is {points: [[time, value]], classes, title, stepped}. A null value leaves a gap.
// The chart is drawn at the size of the element `id`, so that its text is as large on a phone as on a desk.
export function chart(id, lines, label) {
  const width = Math.max(byId(id).clientWidth, 200);
  const height = Math.max(byId(id).clientHeight, 120);
  const times = lines.flatMap(({ points }) => [points[0][0], points.at(-1)[0]]);
  const first = Math.min(...times);
  const span = Math.max(Math.max(...times) - first, 1);
  const x = (time) => (MARGIN.left + ((time - first) / span) * (width - MARGIN.left - MARGIN.right)).toFixed(1);
  const y = (value) => (MARGIN.top + (1 - value) * (height - MARGIN.top - MARGIN.bottom)).toFixed(1);
  const gaps = Math.max(1, Math.min(Math.floor(width / PIXELS_PER_TIME_LABEL) - 1, Math.floor(span)));

  const level = (value) => [
    svg("path", { class: value === 0.5 ? "grid middle" : "grid", d: `M${x(first)} ${y(value)}H${x(first + span)}` }),
    svg("text", { x: MARGIN.left - 6, y: y(value), dy: 4, "text-anchor": "end" }, value),
  ];
  const moment = (_, place) => {
    const time = first + (span * place) / gaps;
    const anchor = place === 0 ? "start" : place === gaps ? "end" : "middle";
    return svg("text", { x: x(time), y: height - 5, "text-anchor": anchor }, clock(time));
  };
  const line = ({ points, classes, title, stepped }) => {
    const moves = points.map(([time, value], place) => {
      if (value == null) return "";
      if (points[place - 1]?.[1] == null) return `M${x(time)} ${y(value)}h0`;
      return stepped ? `H${x(time)}V${y(value)}` : `L${x(time)} ${y(value)}`;
    });
    return svg("path", { class: `line ${classes}`, d: moves.join("") }, svg("title", {}, title));
  };
  return svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    LEVELS.map(level),
    Array.from({ length: gaps + 1 }, moment),
    lines.map(line),
  );
}
