// A table of very long amounts shrinks to fit, also in print, where the type is larger.
function fit(tables) {
  const room = (document.body.clientWidth * 15) / 16;
  tables.forEach((table) => (table.style.cssText = "width: min-content; min-width: 0"));
  const widths = [...tables].map((table) => table.offsetWidth);
  tables.forEach((table, at) => (table.style.cssText = widths[at] > room ? `zoom: ${room / widths[at]}` : ""));
}

fit(document.querySelectorAll("table"));
addEventListener("toggle", (event) => fit(event.target.querySelectorAll("table")), true);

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
