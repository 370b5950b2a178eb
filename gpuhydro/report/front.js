"use strict";
const data = JSON.parse(document.getElementById("front-data").textContent);
const figure = document.querySelector("#front-figure svg");
const slider = document.getElementById("front-slider");
const number = document.getElementById("front-number");
const lines = document.querySelectorAll("#front-map polyline");
const keys = document.querySelectorAll("#front-legend li");

const ring = document.createElementNS(figure.namespaceURI, "circle");
ring.setAttribute("class", "chosen");
ring.setAttribute("r", 5);
figure.append(ring);

function drawMap(design) {
  const used = new Set();
  data.pipes.forEach(([name, variable, menu], at) => {
    const line = lines[at];
    if (variable === null) {
      line.firstChild.textContent = `${name}: not sized`;
      return;
    }
    const kind = data.menus[menu][design.charCodeAt(variable) - data.first_letter];
    const look = data.looks[kind];
    line.style.stroke = look.colour;
    line.style.strokeWidth = look.width;
    line.firstChild.textContent = `${name}: ${look.words}`;
    used.add(kind);
  });
  keys.forEach((key, kind) => (key.hidden = !used.has(kind)));
}

function choose(point) {
  if (!(point in data.places)) return;
  slider.value = number.value = point;
  ring.setAttribute("cx", data.places[point][0]);
  ring.setAttribute("cy", data.places[point][1]);
  document.getElementById("front-caption").textContent = data.captions[point];
  document.querySelectorAll(".front-point").forEach((place) => (place.textContent = point));
  if (data.designs.length) drawMap(data.designs[point]);
}

figure.addEventListener("click", (event) => {
  const click = new DOMPoint(event.clientX, event.clientY).matrixTransform(figure.getScreenCTM().inverse());
  const distances = data.places.map(([x, y]) => Math.hypot(x - click.x, y - click.y));
  choose(distances.reduce((best, distance, at) => (distance < distances[best] ? at : best), 0));
});
for (const input of [slider, number]) {
  input.addEventListener("input", () => choose(input.valueAsNumber));
}
choose(0);
