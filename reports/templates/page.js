// Charts near the screen are drawn first, the others in between, and all before printing.
const waiting = new Set(document.querySelectorAll(".chart"));

function draw(place) {
  if (!waiting.delete(place)) return;
  const { data, layout } = JSON.parse(place.firstElementChild.textContent);
  const size = { width: place.clientWidth, height: place.clientHeight };
  Plotly.newPlot(place, data, { template: TEMPLATE, ...size, ...layout }, { displayModeBar: false });
}

function drawNext() {
  const [place] = waiting;
  if (!place) return;
  draw(place);
  setTimeout(drawNext);
}

const near = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target)),
  { rootMargin: "600px" },
);
waiting.forEach((place) => near.observe(place));
addEventListener("beforeprint", () => waiting.forEach(draw));
drawNext();
