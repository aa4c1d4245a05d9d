"use strict";

// A click on a heading sorts its table; a second click reverses the order.
function sortKey(cell) {
  const text = cell.textContent.trim().replace(/^(call|point) /, "").replace(/(\d),(?=\d{3})/g, "$1");
  const number = parseFloat(text.replace(/^[+=−] /, "").replace(/^(-?)inf/, "$1Infinity"));
  const seconds = { ms: 0.001, min: 60, h: 3600, days: 86400 }[text.split(" ")[1]] ?? 1;
  return { text, number: number * seconds };
}

function compare(one, other) {
  if (Number.isNaN(one.number) && Number.isNaN(other.number)) {
    return one.text.localeCompare(other.text, undefined, { numeric: true });
  }
  if (Number.isNaN(one.number) || Number.isNaN(other.number)) {
    return Number.isNaN(one.number) ? 1 : -1;
  }
  return one.number === other.number ? 0 : one.number - other.number;
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  const keyed = [...body.rows].map((row) => ({ row, key: sortKey(row.cells[heading.cellIndex]) }));
  keyed.sort((one, other) => direction * compare(one.key, other.key));
  body.append(...keyed.map(({ row }) => row));
}

for (const heading of document.querySelectorAll("th")) {
  heading.tabIndex = 0;
  heading.addEventListener("click", () => sortBy(heading));
  heading.addEventListener("keydown", (event) => event.key === "Enter" && sortBy(heading));
}

// A click on a rounded number shows all its digits; a second click rounds it again.
function swapDigits(number) {
  [number.textContent, number.dataset.other] = [number.dataset.other, number.textContent];
}

for (const number of document.querySelectorAll(".rounded")) {
  number.addEventListener("click", () => swapDigits(number));
  number.addEventListener("keydown", (event) => event.key === "Enter" && swapDigits(number));
}

// Charts take the page's colours, and so are drawn again when the theme changes or the page is printed.
function drawChart(chart, hoverTexts) {
  const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();
  const inked = (key, value) => (key.endsWith("color") && value === "#000000" ? colour("--ink") : value);
  const { data, layout, leastWidth } = JSON.parse(chart.nextElementSibling.textContent, inked);
  for (const trace of data) trace.hovertext = trace.rows?.map((row) => hoverTexts[row]);
  layout.paper_bgcolor = layout.plot_bgcolor = colour("--paper");
  layout.xaxis.gridcolor = layout.yaxis.gridcolor = colour("--rule");
  layout.font = { color: colour("--ink") };
  chart.style.height = `${layout.height}px`;
  chart.style.minWidth = `${leastWidth}px`;
  const buttons = [["zoom2d", "resetScale2d", "toImage"]];
  Plotly.newPlot(chart, data, layout, { responsive: true, displaylogo: false, modeBarButtons: buttons });
}

function drawCharts() {
  for (const figure of document.querySelectorAll(".study")) {
    const hoverTexts = JSON.parse(figure.querySelector(".hover-texts").textContent);
    for (const chart of figure.querySelectorAll(".chart")) drawChart(chart, hoverTexts);
  }
}

drawCharts();
for (const query of ["(prefers-color-scheme: dark)", "print"]) {
  matchMedia(query).addEventListener("change", drawCharts);
}
