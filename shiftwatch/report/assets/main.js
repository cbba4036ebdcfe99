// Unpacks the page's data, and builds each section's charts when it is first open.

/** The reverse of `pack` in payload.py. */
async function unpack(base64) {
  const letters = atob(base64), deflated = new Uint8Array(letters.length);
  for (let k = 0; k < letters.length; k++) deflated[k] = letters.charCodeAt(k);
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
  const buffer = await new Response(stream).arrayBuffer(), length = new DataView(buffer).getUint32(0, true);
  const start = 8 * Math.ceil((4 + length) / 8);
  return JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)), (_, value) => {
    if (!value?.bytes) return value;
    const Numbers = value.bytes === 4 ? Float32Array : Float64Array, { shape } = value;
    return Object.assign(new Numbers(buffer, start + value.at, shape.reduce((a, b) => a * b)), { shape });
  });
}

function linkTable(section, timeline) {
  for (const line of section.querySelectorAll("[data-span]")) {
    line.addEventListener("keydown", (event) => event.key === "Enter" && line.click());
    line.addEventListener("click", () => {
      section.querySelector(".chosen")?.classList.remove("chosen");
      line.classList.add("chosen");
      timeline.focus(...line.dataset.span.split(" ").map(Number));
    });
  }
}

/** A click on the heading Severity puts the most severe first, and another undoes that. */
function linkSorting(section, isSorted) {
  const heading = [...section.querySelectorAll("th")].find((cell) => cell.textContent === "Severity");
  if (!heading) return;
  const body = section.querySelector("tbody"), lines = [...body.rows];
  const severity = (line) => Number(line.cells[heading.cellIndex].textContent.replaceAll(",", "")) || 0;
  const sort = (wanted) => {
    heading.ariaSort = wanted ? "descending" : "none";
    if (wanted || isSorted) body.append(...(wanted ? [...lines].sort((a, b) => severity(b) - severity(a)) : lines));
    isSorted = wanted;
  };
  Object.assign(heading, { tabIndex: 0, title: "Sort by severity" });
  heading.addEventListener("click", () => sort(!isSorted));
  heading.addEventListener("keydown", (event) => event.key === "Enter" && heading.click());
  sort(isSorted);
}

/** Pointing at a node fades the edges that are not its own, in all the section's graphs. */
function linkGraphs(section) {
  const fadeAllBut = (node) => {
    for (const edge of section.querySelectorAll(".edge")) {
      edge.classList.toggle("faded", node !== null && !edge.dataset.ends.split(" ").includes(node));
    }
  };
  for (const node of section.querySelectorAll(".node")) {
    node.addEventListener("pointerenter", () => fadeAllBut(node.dataset.node));
    node.addEventListener("pointerleave", () => fadeAllBut(null));
  }
}

const timelines = new Map();

function build(section, { timeline, grids }, colours, choice, isSorted = false) {
  linkSorting(section, isSorted);
  if (timeline) {
    timelines.set(section, new Timeline(section.querySelector(".timeline"), timeline, colours, choice));
    linkTable(section, timelines.get(section));
  }
  const group = [];
  section.querySelectorAll(".grid").forEach((root, k) => group.push(new Grid(root, grids[k], colours, group)));
  linkGraphs(section);
}

/** `choices` are the channels that were chosen in each section before a refresh, and `sorted` its order. */
function buildAll({ colours, sections }, choices = [], sorted = []) {
  timelines.clear();
  document.querySelectorAll("details").forEach((section, k) => {
    const start = () => build(section, sections[section.dataset.section], colours, choices[k], sorted[k]);
    if (section.open) start();
    else section.addEventListener("toggle", start, { once: true });
  });
}

buildAll(await unpack(document.getElementById("data").textContent));
addEventListener("scroll", (event) => showTip(event, ""), { passive: true });
document.body.ariaBusy = "false";
