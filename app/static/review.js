// Sends each action to the server, and shows the screen that comes back.

import * as grid from "./grid.js";

const byId = (id) => document.getElementById(id);
const screen = byId("screen"), panel = byId("panel"), panelBody = byId("panel-body");
const STOPPED = "The review does not answer. Start runoff review again: the draft is kept.";

const complain = (text) => (byId("error").textContent = text);

// One request at a time, in the order of the clicks.
let queue = Promise.resolve(), waiting = 0, timer;

function inTurn(work) {
  waiting += 1;
  document.body.classList.add("busy");
  queue = queue.then(work).catch((error) => complain(error instanceof TypeError ? STOPPED : error.message));
  queue = queue.then(() => document.body.classList.toggle("busy", (waiting -= 1) > 0));
}

async function answerTo(address, options) {
  const response = await fetch(address, options);
  if (response.ok) return response;
  throw new Error(response.status === 500 ? "runoff has a fault: its terminal says which." : await response.text());
}

// A button that is replaced while it is pressed gets no click, as when leaving a field acts.
let released;

addEventListener("pointerdown", ({ target }) => {
  if (!target.closest("button, a, label, summary")) return;
  released = new Promise((resolve) => {
    addEventListener("click", () => setTimeout(resolve), { once: true, capture: true });
    setTimeout(resolve, 1000);
  });
});

function act(action, address = location.pathname + location.search) {
  inTurn(async () => {
    const layout = screen.querySelector("[data-layout]")?.dataset.layout;
    const body = JSON.stringify({ decimal: grid.DECIMAL, layout, ...action });
    const options = { method: "POST", headers: { "Content-Type": "application/json" }, body };
    const answer = await (await answerTo(address, options)).json();
    if (answer.error || action.name !== "refresh") complain(answer.error ?? "");
    if (answer.location) location.assign(answer.location);
    await released;
    if (answer.html) show(answer.html);
  });
}

// What is open, scrolled to, focused or half typed stays so.
function show(html) {
  const scrollers = () => [...screen.querySelectorAll("main, [data-scroller], .below")];
  const scrolled = scrollers().map(({ scrollTop, scrollLeft }) => ({ scrollTop, scrollLeft }));
  const unfolded = [...screen.querySelectorAll("details[id][open]")].map(({ id }) => id);
  const focused = screen.contains(document.activeElement) && document.activeElement;
  const isTyping = focused && focused.matches("textarea[id], input[id]:not([type=checkbox], [type=radio])");
  grid.across(screen, () => {
    screen.innerHTML = html;
    unfolded.forEach((id) => byId(id)?.setAttribute("open", ""));
  });
  scrollers().forEach((scroller, at) => Object.assign(scroller, scrolled[at]));
  const same = focused && focused.id && byId(focused.id);
  if (same && isTyping) same.replaceWith(focused);
  if (same && !same.disabled) byId(focused.id).focus({ preventScroll: true });
  else if (focused && !screen.contains(document.activeElement)) focusScreen();
  settle();
}

// Without a table, Tab and Page Down then start from the screen's content, and not from the tabs.
function focusScreen() {
  if (grid.cursorCell()) grid.focusGrid(screen);
  else screen.querySelector("main").focus({ preventScroll: true });
}

function settle() {
  byId("copy-table").hidden = byId("show-claims").hidden = !grid.cursorCell();
  drawCharts(screen);
  clearTimeout(timer);
  if (screen.querySelector("[data-poll]")) timer = setTimeout(() => act({ name: "refresh" }), 200);
}

let plotly;

async function drawCharts(within) {
  if (!within.querySelector(".chart")) return;
  plotly ??= new Promise((onload) => {
    document.head.append(Object.assign(document.createElement("script"), { src: "/static/plotly.js", onload }));
  });
  await plotly;
  const template = JSON.parse(byId("chart-template").textContent);
  for (const place of within.querySelectorAll(".chart:not(.js-plotly-plot)")) {
    const { data, layout } = JSON.parse(place.firstElementChild.textContent);
    Plotly.newPlot(place, data, { template, ...layout }, { displayModeBar: false, responsive: true });
  }
}

let shownQuery;

// Back from a claim's history, the cursor is on that claim again.
function showClaims(query) {
  inTurn(async () => {
    const html = await (await answerTo(`/claims${query}`)).text();
    const cameFrom = byId("back") && shownQuery;
    shownQuery = query;
    grid.forget(panelBody);
    panelBody.innerHTML = html;
    panel.hidden = false;
    grid.prepare(panelBody);
    grid.revealCursors(screen);
    byId("close-panel").focus();
    grid.focusGrid(panelBody);
    if (cameFrom) grid.moveTo([...panelBody.querySelectorAll("td")].find((it) => it.dataset.claims === cameFrom));
    drawCharts(panelBody);
  });
}

function closePanel() {
  panel.hidden = true;
  panelBody.replaceChildren();
  grid.blankAllCut();
  grid.focusGrid(screen);
}

function changeView(name, value) {
  const address = new URL(location);
  address.searchParams.set(name, value);
  history.replaceState(null, "", address);
  act({ name: "refresh" });
}

const fieldsOf = (form) => (form ? Object.fromEntries(new FormData(form)) : {});
const leave = (address) => inTurn(() => location.assign(address));

document.addEventListener("act", ({ detail }) => act(detail));
document.addEventListener("claims", ({ detail }) => showClaims(detail));
document.addEventListener("problem", ({ detail }) => complain(detail));
document.addEventListener("go", ({ detail }) => (detail[0] === "#" ? byId(detail.slice(1)).focus() : leave(detail)));
document.addEventListener("hint", ({ detail: cell }) => {
  byId("hint").textContent = cell.title;
  byId("show-claims").disabled = !cell.dataset.claims;
});

// Outside the grids: a button or a form with data-do acts, a field with data-do does when it
// changes, and a field with data-view changes the address.
addEventListener("click", (event) => {
  const link = event.target.closest("nav a, a.button");
  if (link && waiting && !link.target) return event.preventDefault(), leave(link.href);
  const button = event.target.closest("button");
  if (button?.dataset.claims) showClaims(button.dataset.claims);
  if (!button?.dataset.do) return;
  event.preventDefault();
  act({ name: button.dataset.do, first: button.dataset.key ?? "", values: fieldsOf(button.form) });
});

addEventListener("submit", (event) => {
  event.preventDefault();
  act({ name: event.target.dataset.do, values: fieldsOf(event.target) });
});

addEventListener("change", ({ target: { dataset, form, value } }) => {
  if (dataset.view) changeView(dataset.view, value);
  else if (dataset.do) act({ name: dataset.do, first: dataset.key ?? "", values: fieldsOf(form) });
});

addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase(), isTyping = event.target.matches("input, textarea");
  const tab = event.altKey && !event.ctrlKey && screen.querySelectorAll("nav a")[event.code.replace("Digit", "") - 1];
  if (tab) tab.click();
  else if (event.altKey && !event.ctrlKey && event.code === "KeyN") byId("next")?.click();
  else if (key === "escape" && !panel.hidden) (byId("back") ?? byId("close-panel")).click();
  else if ((event.ctrlKey || event.metaKey) && !isTyping && (key === "z" || key === "y")) {
    act({ name: key === "y" || event.shiftKey ? "redo" : "undo" });
  } else return;
  event.preventDefault();
});

byId("close-panel").onclick = closePanel;
byId("show-claims").onclick = () => showClaims(grid.cursorCell().dataset.claims);
byId("copy-table").onclick = async () => {
  await navigator.clipboard.writeText(grid.wholeTable());
  byId("hint").textContent = "The table is copied.";
};

grid.prepare(screen);
focusScreen();
settle();
