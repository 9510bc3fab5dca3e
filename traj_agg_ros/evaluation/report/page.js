// Shows one bag at a time, and draws it the first time that it is shown.

const articles = [...document.querySelectorAll("article")], picker = document.getElementById("bag");
const views = new Map();
const menus = () => [...document.querySelectorAll("#bag, [data-choice]")].map((menu) => menu.value).join();
let drawn = null; // what the menus said at the last drawing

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
  drawn = menus();
}

// A link is #bag=2 for a bag, counted from 1, and adds &time=12.3&agent=7 for a moment in it.
function follow(hash) {
  const link = new URLSearchParams(hash.slice(1)), article = articles[+link.get("bag") - !picker];
  if (article && picker) picker.selectedIndex = articles.indexOf(article);
  show();
  if (article && link.has("time")) viewOf(article).viewer?.openAt(+link.get("time"), link.get("agent"));
  else if (hash) scrollTo(0, 0);
}

function go(hash) {
  if (hash !== location.hash) history.pushState(null, "", hash);
  follow(hash);
}

for (const select of document.querySelectorAll("[data-choice]")) select.onchange = show;
if (picker) picker.onchange = () => go(`#bag=${picker.selectedIndex}`);
addEventListener("click", (event) => {
  const link = event.target.closest("a") ?? event.target.closest("[data-agent]")?.querySelector("a");
  if (event.target.matches("[data-do=problems]")) event.target.closest("article").querySelector(".problems").scrollIntoView();
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  go(link.hash);
});

// A phone resizes the window's height as it scrolls, which must not wipe a readout.
let width = innerWidth;
addEventListener("resize", () => width !== (width = innerWidth) && show());
addEventListener("hashchange", () => follow(location.hash));
// After Back, a browser may put the menus as they were. To draw again otherwise would lose a click.
addEventListener("pageshow", () => drawn !== menus() && show());
follow(location.hash);
