// The cursor, keyboard, mouse and clipboard of the tables that app/grid.py describes.
// A grid works nothing out. It raises the events "act", "claims", "go", "hint" and "problem".

export const DECIMAL = (1.5).toLocaleString(navigator.language).includes(",") ? "," : ".";
const MOVES = {
  ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1],
  PageUp: [-12, 0], PageDown: [12, 0], Home: [0, -Infinity], End: [0, Infinity],
};

// By the grid's name, so that they outlast the table, which each action replaces.
const selections = new Map(), fixedWidths = new Map();
let active = null;
let editor = null;
let isDragging = false;

const tableOf = (name) => document.querySelector(`[data-grid="${name}"]`);
const placeOf = (cell) => [cell.parentElement.rowIndex, cell.cellIndex];
const cellAt = (table, [row, column]) => table.rows[row]?.cells[column];
const cursorOf = (table) => cellAt(table, selections.get(table.dataset.grid).cursor);
const gridOf = (target) => target.closest?.("table.grid");
const raise = (name, detail) => document.dispatchEvent(new CustomEvent(name, { detail }));
const between = (a, b) => Array.from({ length: Math.abs(a - b) + 1 }, (_, at) => Math.min(a, b) + at);

function block(table) {
  const { anchor, cursor } = selections.get(table.dataset.grid);
  const columns = between(anchor[1], cursor[1]);
  return between(anchor[0], cursor[0]).map((row) => columns.map((column) => cellAt(table, [row, column])));
}

function select(table, cursor, { extend = false, focus = true } = {}) {
  const within = ([row, column]) => [
    Math.max(0, Math.min(row, table.rows.length - 1)),
    Math.max(0, Math.min(column, table.rows[0].cells.length - 1)),
  ];
  const anchor = extend ? selections.get(table.dataset.grid).anchor : cursor;
  selections.set(table.dataset.grid, { anchor: within(anchor), cursor: within(cursor) });
  const former = table.querySelector(".cursor");
  table.querySelectorAll(".selected, .cursor").forEach((cell) => cell.classList.remove("selected", "cursor"));
  const cells = block(table).flat();
  if (cells.length > 1) cells.forEach((cell) => cell.classList.add("selected"));
  const cell = cursorOf(table);
  cell.classList.add("cursor");
  cell.tabIndex = 0;
  if (focus) cell.focus({ preventScroll: true });
  if (former !== cell) former?.removeAttribute("tabindex");
}

// The browser would leave a cell under the heads, the foot or the columns that stay in view.
function reveal(table) {
  const cell = cursorOf(table), scroller = table.parentElement, row = cell.parentElement;
  const box = cell.getBoundingClientRect(), outer = scroller.getBoundingClientRect();
  if (row.parentElement.tagName === "TBODY") {
    const top = outer.top + table.tHead.offsetHeight;
    const bottom = outer.top + scroller.clientHeight - table.tFoot.offsetHeight;
    scroller.scrollTop += Math.min(box.top - top, 0) || Math.max(box.bottom - bottom, 0);
  }
  if (cell.cellIndex && !cell.matches(".fixed")) {
    const left = row.cells[0].getBoundingClientRect().right;
    const right = row.querySelector(".fixed")?.getBoundingClientRect().left ?? outer.left + scroller.clientWidth;
    scroller.scrollLeft += Math.min(box.left - left, 0) || Math.max(box.right - right, 0);
  }
}

// Half of a number reads as another number, so a column that is partly hidden shows none.
function blankCutColumns(table) {
  const heads = [...table.rows[0].cells], scroller = table.parentElement;
  const left = heads[0].getBoundingClientRect().right;
  const right = table.querySelector("th.fixed")?.getBoundingClientRect().left
    ?? scroller.getBoundingClientRect().left + scroller.clientWidth;
  const cut = heads.filter((head) => {
    const box = head.getBoundingClientRect();
    return !head.matches(".text") && [left, right].some((edge) => box.left < edge - 5 && box.right > edge + 5);
  });
  for (const head of heads.filter((it) => it.matches(".cut") !== cut.includes(it))) {
    for (const row of table.rows) row.cells[head.cellIndex].classList.toggle("cut", cut.includes(head));
  }
}

export const blankAllCut = () => document.querySelectorAll("table.grid").forEach(blankCutColumns);
addEventListener("scroll", blankAllCut, true);
addEventListener("resize", blankAllCut);

function send(name, cells, first, textOf = () => "") {
  const texts = Object.fromEntries(cells.map((cell) => [cell.dataset.key, textOf(cell)]));
  raise("act", { name, cells: texts, first: first.dataset.key });
}

// What a click or Enter does.
function activate(table) {
  const cells = block(table).flat(), cursor = cursorOf(table);
  const first = cellAt(table, selections.get(table.dataset.grid).anchor);
  const name = first.dataset.do;
  if (name) send(name, cells.filter((cell) => cell.dataset.do === name), first);
  else if (cells.length > 1) return;
  else if (cursor.dataset.link) raise("go", cursor.dataset.link);
  else if (cursor.dataset.claims && !cursor.dataset.edit) raise("claims", cursor.dataset.claims);
}

function fill(table, text) {
  const first = block(table).flat().findLast((cell) => cell.dataset.edit);
  const name = cursorOf(table).dataset.edit ?? first?.dataset.edit;
  if (name) send(name, block(table).flat().filter((cell) => cell.dataset.edit === name), first, () => text);
}

function edit(table, text) {
  editor = Object.assign(document.createElement("input"), { value: text, ariaLabel: "Value" });
  cursorOf(table).append(editor);
  editor.focus({ preventScroll: true });
}

function leaveEditor(table, isKept) {
  const input = editor;
  editor = null;
  cursorOf(table).focus({ preventScroll: true });
  input.remove();
  if (isKept && input.value !== input.dataset.before) fill(table, input.value);
}

function editPresent(table) {
  const { textContent, dataset } = cursorOf(table);
  const isShare = textContent.endsWith("%");
  const value = dataset.value ? `${Number((dataset.value * (isShare ? 100 : 1)).toPrecision(12))}` : "";
  edit(table, value.replace(".", DECIMAL) + (isShare ? "%" : ""));
  editor.dataset.before = editor.value;
  editor.select();
}

// Typing goes on along a row of inputs under a triangle, and otherwise down the column.
function onEditorKey(table, event) {
  const [row, column] = placeOf(cursorOf(table));
  const isAcross = cursorOf(table).closest("tfoot");
  const moves = {
    Enter: isAcross ? [0, 1] : [1, 0], Tab: [0, event.shiftKey ? -1 : 1],
    ArrowUp: [-1, 0], ArrowDown: [1, 0], Escape: [0, 0],
  };
  if (!(event.key in moves)) return false;
  leaveEditor(table, event.key !== "Escape");
  select(table, [row + moves[event.key][0], column + moves[event.key][1]]);
  reveal(table);
  return true;
}

function onKey(table, event) {
  const { key, shiftKey: extend } = event, hasControl = event.ctrlKey || event.metaKey;
  const cell = cursorOf(table), [row, column] = placeOf(cell);
  if (key in MOVES) {
    const [down, right] = MOVES[key].map((step) => (step && hasControl ? step * Infinity : step));
    select(table, [row + down, column + right], { extend });
    reveal(table);
  } else if (hasControl && key === "a") {
    select(table, [Infinity, Infinity]);
    select(table, [0, 0], { extend: true });
  } else if (hasControl) return false;
  else if (cell.dataset.edit && (key === "Enter" || key === "F2")) editPresent(table);
  else if (cell.dataset.edit && /^[\d.,+(-]$/.test(key)) edit(table, key);
  else if (key === "Enter" || key === " ") activate(table);
  else if (key === "Delete" || key === "Backspace") fill(table, "");
  else if (key.toLowerCase() === "c" && cell.dataset.claims) raise("claims", cell.dataset.claims);
  else return false;
  return true;
}

addEventListener("keydown", (event) => {
  const table = gridOf(event.target);
  if (!table || event.altKey || !(editor ? onEditorKey : onKey)(table, event)) return;
  event.preventDefault();
  event.stopImmediatePropagation();
});

addEventListener("focusin", ({ target }) => {
  if (!gridOf(target)) return;
  active = gridOf(target).dataset.grid;
  raise("hint", cursorOf(gridOf(target)));
});

addEventListener("mousedown", (event) => {
  if (event.target === editor) return;
  if (editor) leaveEditor(gridOf(editor), true);
  const cell = event.target.closest?.(".grid td, .grid th");
  if (!cell) return;
  event.preventDefault();
  select(gridOf(cell), placeOf(cell), { extend: event.shiftKey });
  isDragging = event.button === 0 && !event.shiftKey && !event.ctrlKey && event.detail < 2;
});

addEventListener("mouseover", ({ target }) => {
  const cell = isDragging && target.closest?.(`[data-grid="${active}"] :is(td, th)`);
  if (cell) select(gridOf(cell), placeOf(cell), { extend: true });
});

addEventListener("mouseup", () => {
  if (isDragging) activate(tableOf(active));
  isDragging = false;
});

addEventListener("dblclick", ({ target }) => target.dataset?.edit && !editor && editPresent(gridOf(target)));

addEventListener("contextmenu", (event) => {
  if (!gridOf(event.target) || !event.target.dataset.claims) return;
  event.preventDefault();
  raise("claims", event.target.dataset.claims);
});

// Numbers go in full. Text stays text, even where a spreadsheet would take it for a formula.
function asText(rows) {
  function textOf({ dataset, textContent }) {
    if (dataset.value) return dataset.value.replace(".", DECIMAL);
    return textContent.replace(/\s+/g, " ").replace(/^(?= ?[=+\-@"])/, "'");
  }
  return rows.map((cells) => cells.map(textOf).join("\t")).join("\r\n");
}

addEventListener("copy", (event) => {
  const table = gridOf(document.activeElement);
  if (!table || editor || !getSelection().isCollapsed) return;
  event.clipboardData.setData("text/plain", asText(block(table)));
  event.preventDefault();
});

// The cells that a pasted block goes into. One that is narrower than the grid skips what cannot be edited.
function targets(table, rows) {
  const [top, left] = placeOf(block(table)[0][0]), name = cellAt(table, [top, left]).dataset.edit;
  const pairs = (cellsOf) => rows.flatMap((texts, down) => {
    const cells = cellsOf([...(table.rows[top + down]?.cells ?? [])].slice(left));
    return texts.map((text, across) => [cells[across], text]);
  });
  const skipping = pairs((cells) => cells.filter((cell) => cell.dataset.edit === name));
  if (name && skipping.every(([cell, text]) => cell || !text.trim())) return skipping.filter(([cell]) => cell);
  return null;
}

addEventListener("paste", (event) => {
  const table = gridOf(document.activeElement);
  if (!table || editor) return;
  event.preventDefault();
  const text = event.clipboardData.getData("text/plain").replace(/\r?\n$/, "");
  const rows = text.split(/\r?\n/).map((row) => row.split("\t"));
  if (!block(table)[0][0].dataset.edit) return raise("problem", "Paste into the yellow cells.");
  if (rows.length === 1 && rows[0].length === 1) return fill(table, text);
  const turned = rows[0].map((_, column) => rows.map((row) => row[column] ?? ""));
  const isLine = rows.length === 1 || turned.length === 1;
  const pairs = targets(table, rows) ?? (isLine && targets(table, turned));
  if (!pairs) return raise("problem", `Those ${rows.length} by ${turned.length} cells do not fit from here. Nothing was pasted.`);
  const texts = new Map(pairs);
  send(pairs[0][0].dataset.edit, [...texts.keys()], pairs[0][0], (cell) => texts.get(cell));
});

const present = () => tableOf(active) ?? document.querySelector("table.grid");
export const cursorCell = () => present() && cursorOf(present());
export const wholeTable = () => asText([...(present()?.rows ?? [])].map((row) => [...row.cells]));
export const focusGrid = (within) => within.querySelector(".grid .cursor")?.focus({ preventScroll: true });
export const moveTo = (cell) => cell && (select(gridOf(cell), placeOf(cell)), reveal(gridOf(cell)));
export const revealCursors = (within) => within.querySelectorAll("table.grid").forEach(reveal);
export const forget = (within) => within.querySelectorAll("table.grid").forEach((table) => selections.delete(table.dataset.grid));

// Each of the last columns sticks beside those to its right. Their former widths are tried first,
// since a large table is slow to lay out twice.
function holdInView(table, heads) {
  function place(widths) {
    let right = 0;
    for (const [at, head] of heads.entries()) {
      for (const { cells } of table.rows) {
        cells[head.cellIndex].classList.add("fixed");
        cells[head.cellIndex].style.right = `${right}px`;
      }
      right += widths[at] ?? 0;
    }
  }
  const former = fixedWidths.get(table.dataset.grid) ?? [];
  place(former);
  const widths = heads.map((head) => head.getBoundingClientRect().width);
  if (`${widths}` !== `${former}`) place(widths);
  fixedWidths.set(table.dataset.grid, widths);
}

// Gives each new table its cursor, and holds its last columns in view.
export function prepare(within) {
  for (const table of within.querySelectorAll("table.grid")) {
    const known = selections.get(table.dataset.grid);
    const start = table.querySelector("tr.start");
    select(table, known?.cursor ?? [start?.rowIndex ?? 1, 0], { extend: Boolean(known), focus: false });
    if (start) reveal(table);
    const heads = [...table.rows[0].cells];
    const fixed = heads.slice(heads.length - table.dataset.right).reverse();
    holdInView(table, fixed);
    if (!known && "startsRight" in table.dataset) {
      select(table, [1, heads.length - fixed.length - 1], { focus: false });
      table.parentElement.scrollLeft = table.offsetWidth;
    }
  }
  requestAnimationFrame(blankAllCut);
}

// Runs `replace`, which puts new tables in the place of the old, and goes on where the actuary was.
export function across(within, replace) {
  const typed = editor?.value, hadFocus = within.contains(gridOf(document.activeElement));
  editor = null;
  replace();
  prepare(within);
  const table = tableOf(active);
  if (hadFocus && table) cursorOf(table).focus({ preventScroll: true });
  if (typed !== undefined && table && cursorOf(table).dataset.edit) edit(table, typed);
}
