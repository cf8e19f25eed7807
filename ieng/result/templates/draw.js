// Plotly cannot follow the change of width when a page is printed, so each plot gets a still copy
// that scales, and the print style shows that one. All is drawn at once, before anyone can print.
const PRINT_WIDTH_PX = 520;
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

const read = (figure) => JSON.parse(figure.querySelector("script").textContent);

function drawOnScreen(figure) {
  Plotly.newPlot(figure.querySelector(".plot"), { ...read(figure), config: CONFIG });
}

function drawForPrint(figure) {
  const { data, layout } = read(figure);
  const wide = figure.matches(":last-child:nth-child(odd)");
  const width = PRINT_WIDTH_PX * (wide ? 2 : 1);
  const stage = document.body.appendChild(document.createElement("div"));
  try {
    Plotly.newPlot(stage, data, { ...layout, width }, { staticPlot: true });
    const still = figure.appendChild(new Image());
    still.alt = "";
    still.src = `data:image/svg+xml,${encodeURIComponent(Plotly.Snapshot.toSVG(stage))}`;
  } finally {
    stage.remove();
    setTimeout(() => Plotly.purge(stage)); // Plotly has a last word of its own to finish first
  }
}

const figures = [...document.querySelectorAll("figure")];
for (const draw of [drawOnScreen, drawForPrint]) {
  for (const figure of figures) {
    try {
      draw(figure);
    } catch (error) {
      console.error(error); // the other plots must not stay blank for it
    }
  }
}
document.body.dataset.drawn = figures.length;
