// Plotly cannot follow the change of width when a page is printed, so each plot gets a still copy
// that scales, and the print style shows that one.
const PRINT_WIDTH_PX = 520;
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

async function draw() {
  const figures = [...document.querySelectorAll("figure")];
  const read = (figure) => JSON.parse(figure.querySelector("script").textContent);
  for (const figure of figures) {
    const plot = figure.querySelector(".plot");
    await Plotly.newPlot(plot, { ...read(figure), config: CONFIG });
    await new Promise((resume) => setTimeout(resume));
  }
  for (const figure of figures) {
    const wide = figure.matches(":last-child:nth-child(odd)");
    const still = new Image();
    still.alt = "";
    still.src = await Plotly.toImage(read(figure), {
      format: "svg",
      width: PRINT_WIDTH_PX * (wide ? 2 : 1),
      height: parseInt(figure.querySelector(".plot").style.height),
    });
    figure.append(still);
  }
  document.body.dataset.drawn = figures.length;
}

draw();
