// Shows one bag at a time, and draws it the first time that it is shown.

const articles = [...document.querySelectorAll("article")], picker = document.getElementById("bag");
const painters = new Map();

function painterOf(article) {
  const source = article.querySelector("script"), viewer = article.querySelector(".viewer");
  const data = source && JSON.parse(source.textContent), drawScene = viewer && sceneViewer(viewer, data);
  return () => {
    for (const pair of article.querySelectorAll("[data-metric]")) {
      pair.hidden = pair.dataset.metric !== article.querySelector("[data-choice=breakdown]").value;
    }
    if (data) drawCharts(article, data);
    if (drawScene) drawScene();
  };
}

function show() {
  const article = articles[picker?.selectedIndex ?? 0];
  for (const other of articles) other.hidden = other !== article;
  if (!painters.has(article)) painters.set(article, painterOf(article));
  painters.get(article)();
}

for (const select of document.querySelectorAll("select")) select.onchange = show;
for (const link of document.querySelectorAll("[data-open]")) {
  link.onclick = () => {
    picker.selectedIndex = link.dataset.open;
    show();
    scrollTo(0, 0);
  };
}
addEventListener("resize", show);
show();
