// Shows one bag at a time, and draws it the first time that it is shown.

const articles = [...document.querySelectorAll("article")], picker = document.getElementById("bag");
const views = new Map();

function viewOf(article) {
  if (!views.has(article)) {
    const data = JSON.parse(article.querySelector("script").textContent), section = article.querySelector(".viewer");
    views.set(article, { data, viewer: section && sceneViewer(section, data) });
  }
  return views.get(article);
}

function show() {
  const article = articles[picker?.selectedIndex ?? 0], { data, viewer } = viewOf(article);
  for (const other of articles) other.hidden = other !== article;
  for (const pair of article.querySelectorAll("[data-metric]")) {
    pair.hidden = pair.dataset.metric !== article.querySelector("[data-choice=breakdown]").value;
  }
  drawCharts(article, data, viewer);
  viewer?.draw();
}

function showBag(index) {
  picker.selectedIndex = index;
  show();
  scrollTo(0, 0);
}

for (const select of document.querySelectorAll("#bag, [data-choice]")) select.onchange = show;
for (const link of document.querySelectorAll("[data-open]")) link.onclick = () => showBag(link.dataset.open);
for (const row of document.querySelectorAll("[data-agent]")) {
  row.onclick = () => {
    const { bag, time, agent } = row.dataset;
    if (bag) showBag(bag);
    const { viewer } = viewOf(bag ? articles[bag] : row.closest("article"));
    viewer.open(viewer.find(+time, agent));
  };
}

// A phone resizes the window's height as it scrolls, which must not wipe a readout.
let width = innerWidth;
addEventListener("resize", () => width !== (width = innerWidth) && show());
addEventListener("pageshow", show); // after Back, a browser may have put the menus as they were
show();
