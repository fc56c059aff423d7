// Each scan's value, by group or along a covariate. `shape`, `drawing` and `ticksBetween` are in saving.js.
const COLOURS = ["#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"], LEFT = 66, HEIGHT = 150;

// Start a plot with its vertical axis, and return it with the function that places a value.
function withAxes(figure, width, below, {axis, values}) {
  const svg = drawing(figure, LEFT + width, HEIGHT + below);
  const low = Math.min(...values), span = Math.max(...values) - low || Math.abs(low) || 1;
  const y = value => HEIGHT - 8 - (value - low) / span * (HEIGHT - 18);
  shape(svg, "path", {d: `M${LEFT} 2V${HEIGHT}h${width}`, stroke: "#666", fill: "none"});
  shape(svg, "text", {class: "axis", "text-anchor": "middle", transform: `translate(11 ${HEIGHT / 2}) rotate(-90)`}, axis);
  for (const tick of ticksBetween(low, low + span)) {
    shape(svg, "path", {d: `M${LEFT} ${y(tick)}h-4`, stroke: "#666"});
    shape(svg, "text", {x: LEFT - 6, y: y(tick) + 4, "text-anchor": "end"}, tick);
  }
  return [svg, y];
}

function dot(svg, cx, cy, groupNumber, label) {
  const circle = shape(svg, "circle", {cx, cy, r: 3.5, fill: COLOURS[groupNumber % COLOURS.length], opacity: 0.8});
  shape(circle, "title", {}, label);
}

function shortened(name) {
  return name.length > 18 ? name.slice(0, 17) + "\u2026" : name;
}

function byGroup(figure, {scans, groups}, plot) {
  const {values} = plot, levels = [...new Set(groups)], lane = levels.length > 4 ? 46 : 74;
  const slanted = levels.some(level => level.length * 6 > lane);
  const [svg, y] = withAxes(figure, lane * levels.length, slanted ? 84 : 26, plot);
  levels.forEach((level, number) => {
    const members = [...groups.keys()].filter(scan => groups[scan] === level), x = LEFT + lane * (number + 0.5);
    const mean = members.reduce((sum, scan) => sum + values[scan], 0) / members.length;
    shape(svg, "path", {d: `M${x - lane / 3} ${y(mean)}h${2 * lane / 3}`, stroke: "#222", "stroke-width": 1.5});
    members.forEach((scan, place) => {
      const offset = lane / 2 * ((place + 0.5) / members.length - 0.5);
      dot(svg, x + offset, y(values[scan]), number, `${scans[scan]}: ${values[scan]}`);
    });
    const turn = slanted ? {"text-anchor": "end", transform: `rotate(-40 ${x} ${HEIGHT + 14})`} : {"text-anchor": "middle"};
    shape(shape(svg, "text", {x, y: HEIGHT + 14, ...turn}, shortened(level)), "title", {}, level);
  });
  return svg;
}

function alongCovariate(figure, {scans, groups, covariate}, plot) {
  const WIDTH = 190, LINE = 13, levels = [...new Set(groups)], keyed = levels.length > 1 ? levels : [];
  const [svg, y] = withAxes(figure, WIDTH, 36 + LINE * keyed.length, plot);
  const low = Math.min(...covariate.values), high = Math.max(...covariate.values);
  const x = value => LEFT + 12 + (value - low) / (high - low) * (WIDTH - 28);
  for (const tick of ticksBetween(low, high)) {
    shape(svg, "path", {d: `M${x(tick)} ${HEIGHT}v4`, stroke: "#666"});
    shape(svg, "text", {x: x(tick), y: HEIGHT + 15, "text-anchor": "middle"}, tick);
  }
  shape(svg, "text", {x: LEFT + WIDTH / 2, y: HEIGHT + 30, "text-anchor": "middle"}, covariate.name);
  plot.values.forEach((value, scan) => (
    dot(svg, x(covariate.values[scan]), y(value), levels.indexOf(groups[scan]), `${scans[scan]}: ${value}`)));
  keyed.forEach((level, number) => (
    shape(svg, "text", {x: LEFT, y: HEIGHT + 44 + LINE * number, fill: COLOURS[number % COLOURS.length]}, shortened(level))));
  return svg;
}

function strip(parent, set, plot) {
  const figure = parent.appendChild(document.createElement("figure"));
  figure.appendChild(document.createElement("figcaption")).textContent = plot.title;
  const svg = (set.covariate ? alongCovariate : byGroup)(figure, set, plot);
  addSaveButton(figure, "SVG", () => saveDrawing(svg, plot.title));
}

function strips(parent, set) {
  set.plots.slice(0, set.open).forEach(plot => strip(parent, set, plot));
  const hidden = set.plots.length - set.open;
  if (hidden <= 0) return;
  const button = Object.assign(document.createElement("button"), {className: "screen"});
  button.textContent = `Plot ${hidden} more ${hidden === 1 ? "cluster" : "clusters"}`;
  parent.after(button);
  button.addEventListener("click", () => {
    set.plots.slice(set.open).forEach(plot => strip(parent, set, plot));
    button.remove();
  });
}

for (const holder of document.querySelectorAll("[data-strips]")) strips(holder, data.strips[holder.dataset.strips]);
if (data.globals) strips(document.getElementById("globals"), data.globals);
if (data.volumes) strips(document.getElementById("volumes"), data.volumes);
