// What is folded away is neither measured nor drawn until it is unfolded.
const isShown = (element) => !element.closest("details:not([open])");

// A table of very long amounts shrinks to fit, also in print, where the type is larger.
function fit(within) {
  const tables = [...within].filter(isShown);
  const room = (document.body.clientWidth * 15) / 16;
  tables.forEach((table) => (table.style.cssText = "width: min-content; min-width: 0"));
  const widths = tables.map((table) => table.offsetWidth);
  tables.forEach((table, at) => (table.style.cssText = widths[at] > room ? `zoom: ${room / widths[at]}` : ""));
}

// In a tree, each row with deeper ones after it gets a button that folds them.
function plant(table) {
  const rows = [...table.querySelectorAll("tr[data-depth]")];
  const depth = (row) => Number(row?.dataset.depth ?? 0);

  function show() {
    let deepest = Infinity;
    for (const row of rows) {
      row.hidden = depth(row) > deepest;
      if (!row.hidden) deepest = row.querySelector('[aria-expanded="false"]') ? depth(row) : Infinity;
    }
  }

  rows.forEach((row, at) => {
    row.style.setProperty("--depth", depth(row));
    if (depth(rows[at + 1]) <= depth(row)) return;
    const button = Object.assign(document.createElement("button"), { className: "fold" });
    const isOpen = !table.matches(".folded") || (!at && table.matches('[data-table="segments"]'));
    button.setAttribute("aria-label", `Details of ${row.cells[0].textContent}`);
    button.setAttribute("aria-expanded", isOpen);
    button.onclick = () => {
      button.setAttribute("aria-expanded", button.getAttribute("aria-expanded") === "false");
      show();
      fit([table]);
    };
    row.cells[0].prepend(button);
  });
  show();
}

document.querySelectorAll("table.tree").forEach(plant);
fit(document.querySelectorAll("table"));

// Charts near the screen are drawn first, the others in between, and all before printing.
const waiting = new Set();

function draw(place) {
  if (!waiting.delete(place) || !isShown(place)) return;
  const { data, layout } = JSON.parse(place.firstElementChild.textContent);
  const size = { width: place.clientWidth, height: place.clientHeight };
  Plotly.newPlot(place, data, { template: TEMPLATE, ...size, ...layout }, { displayModeBar: false });
}

function drawNext() {
  const place = [...waiting].find((chart) => !chart.closest(".segment"));
  if (!place) return;
  draw(place);
  setTimeout(drawNext);
}

const near = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target)),
  { rootMargin: "600px" },
);

function watch(within) {
  for (const place of [...within.querySelectorAll(".chart:not(.js-plotly-plot)")].filter(isShown)) {
    waiting.add(place);
    near.unobserve(place);
    near.observe(place);
  }
}

// Many segments may be unfolded at once, and are then measured together.
const unfolded = new Set();

function catchUp() {
  fit([...unfolded].flatMap((details) => [...details.querySelectorAll("table")]));
  unfolded.forEach(watch);
  unfolded.clear();
}

addEventListener("toggle", ({ target }) => target.open && unfolded.add(target) && setTimeout(catchUp), true);
addEventListener("beforeprint", () => (watch(document), waiting.forEach(draw)));
watch(document);
drawNext();

// A link to a segment unfolds it.
function reveal(id) {
  const target = document.getElementById(id);
  if (!target || isShown(target)) return;
  for (let above = target; (above = above.parentElement.closest("details")); ) above.open = true;
  target.scrollIntoView();
}

addEventListener("click", ({ target }) => target.hash && reveal(target.hash.slice(1)));
reveal(location.hash.slice(1));

for (const button of document.querySelectorAll("button.all")) {
  button.onclick = () => {
    const isUnfolding = button.textContent === "Unfold all";
    button.closest("details").querySelectorAll(".segment").forEach((segment) => (segment.open = isUnfolding));
    button.textContent = isUnfolding ? "Fold all" : "Unfold all";
  };
}
