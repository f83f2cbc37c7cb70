// Steps through a small run. IDs reach the page through textContent alone.
"use strict";

const STATUSES = { K: "kept", D: "dropped", F: "faulty", S: "smite" };
const byId = (id) => document.getElementById(id);

function addCell(row, tag, text, className = "") {
  const cell = row.appendChild(document.createElement(tag));
  cell.textContent = text;
  cell.className = className;
}

function startStepper({ ids, frames }) {
  const slider = byId("step");
  const everInDoubt = [...ids.keys()].filter((subject) =>
    frames.some((frame) => frame.nodes.some((node) => (node.statuses[subject] ?? "K") !== "K")));

  function show(index) {
    slider.value = index;
    const { rounds: [first, last], nodes } = frames[slider.valueAsNumber];
    const total = frames.at(-1).rounds[1];
    byId("when").textContent =
      first === last ? `Round ${first} of ${total}` : `Rounds ${first}–${last} of ${total}`;
    byId("back").disabled = first === 1;
    byId("next").disabled = last === total;

    const table = byId("lists");
    table.replaceChildren();
    const headings = ["Node", "State", ...everInDoubt.map((subject) => `on ${ids[subject]}`), "Said"];
    const header = table.insertRow();
    headings.forEach((heading) => addCell(header, "th", heading));
    nodes.forEach((node, position) => {
      const row = table.insertRow();
      row.className = node.role;
      addCell(row, "th", ids[position]);
      addCell(row, "td", node.role);
      for (const subject of everInDoubt) {
        const status = STATUSES[node.statuses[subject]] ?? "";
        addCell(row, "td", status, status);
      }
      addCell(row, "td", node.said);
    });
  }

  slider.max = frames.length - 1;
  slider.addEventListener("input", () => show(slider.valueAsNumber));
  byId("back").addEventListener("click", () => show(slider.valueAsNumber - 1));
  byId("next").addEventListener("click", () => show(slider.valueAsNumber + 1));
  byId("stepper").hidden = false;
  byId("no-stepper").hidden = true;
  show(1); // the faulty-lists are made in the second step
}

const run = JSON.parse(byId("run").textContent);
if (run) startStepper(run);
