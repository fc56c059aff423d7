// Each animal's value, by group. `shape`, `drawing` and `ticksBetween` are in saving.js.
function strip(parent, {scans, groups}, {title, axis, values}) {
  const colours = ["#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
  const levels = [...new Set(groups)], lane = levels.length > 4 ? 46 : 74, left = 66, height = 150;
  const slanted = levels.some(level => level.length * 6 > lane);
  const figure = parent.appendChild(document.createElement("figure"));
  figure.appendChild(document.createElement("figcaption")).textContent = title;
  const svg = drawing(figure, left + lane * levels.length, height + (slanted ? 84 : 26));
  const low = Math.min(...values), span = Math.max(...values) - low || Math.abs(low) || 1;
  const y = value => height - 8 - (value - low) / span * (height - 18);
  shape(svg, "path", {d: `M${left} 2V${height}h${lane * levels.length}`, stroke: "#666", fill: "none"});
  shape(svg, "text", {class: "axis", "text-anchor": "middle", transform: `translate(11 ${height / 2}) rotate(-90)`}, axis);
  for (const tick of ticksBetween(low, low + span)) {
    shape(svg, "path", {d: `M${left} ${y(tick)}h-4`, stroke: "#666"});
    shape(svg, "text", {x: left - 6, y: y(tick) + 4, "text-anchor": "end"}, tick);
  }
  levels.forEach((level, number) => {
    const members = [...groups.keys()].filter(scan => groups[scan] === level), x = left + lane * (number + 0.5);
    const mean = members.reduce((sum, scan) => sum + values[scan], 0) / members.length;
    shape(svg, "path", {d: `M${x - lane / 3} ${y(mean)}h${2 * lane / 3}`, stroke: "#222", "stroke-width": 1.5});
    members.forEach((scan, place) => {
      const cx = x + lane / 2 * ((place + 0.5) / members.length - 0.5);
      const dot = shape(svg, "circle", {cx, cy: y(values[scan]), r: 3.5, fill: colours[number % colours.length], opacity: 0.8});
      shape(dot, "title", {}, `${scans[scan]}: ${values[scan]}`);
    });
    const turn = slanted ? {"text-anchor": "end", transform: `rotate(-40 ${x} ${height + 14})`} : {"text-anchor": "middle"};
    const label = shape(svg, "text", {x, y: height + 14, ...turn}, level.length > 18 ? level.slice(0, 17) + "\u2026" : level);
    shape(label, "title", {}, level);
  });
  addSaveButton(figure, "SVG", () => saveDrawing(svg, title));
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
