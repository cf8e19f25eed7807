// Plotly cannot follow the change of width when a page is printed, so each plot gets a still copy
// that scales, and the print style shows that one. All is drawn at once, before anyone can print.
const PRINT_WIDTH_PX = 520;
const NARROW_PX = 450;
const LETTER_PX = 9;
const LINE_PX = 19;
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

const read = (figure) => JSON.parse(figure.querySelector("script").textContent);

// Plotly neither wraps a title nor makes room for a legend that takes many lines.
function fitted(figure, width) {
  const { data, layout } = read(figure);
  const lines = layout.title.text.match(new RegExp(`\\S.{0,${Math.floor(width / LETTER_PX)}}(?=\\s|$)`, "g")) ?? [];
  const more = LINE_PX * Math.max(lines.length - 1, 0);
  const entries = data.filter((trace) => trace.showlegend !== false).length;
  layout.title.text = lines.join("<br>");
  layout.title.pad.t += more && LINE_PX / 2;
  layout.margin.t += more;
  layout.height += more + (width < NARROW_PX ? LINE_PX * entries : 0);
  return { data, layout };
}

function drawOnScreen(figure) {
  const plot = figure.querySelector(".plot");
  const drawing = fitted(figure, plot.clientWidth || PRINT_WIDTH_PX);
  plot.style.height = `${drawing.layout.height}px`;
  Plotly.newPlot(plot, { ...drawing, config: CONFIG });
}

function drawForPrint(figure) {
  const wide = figure.matches(":last-child:nth-child(odd)");
  const width = PRINT_WIDTH_PX * (wide ? 2 : 1);
  const { data, layout } = fitted(figure, width);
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
