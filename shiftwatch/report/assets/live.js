// A served page fetches itself again, and swaps in what is new, unless the reader is in the middle of something.

const REFRESH_MS = 5000, TYPING_MS = 250, PATIENCE_MS = 30000;
const pulse = document.getElementById("pulse"), finder = document.querySelector("nav input");
let timer, turn = 0, fetchedAt = new Date(), isPressing = false;

const isZoomed = () => [...timelines.values()].some(({ buttons }) => !buttons.all.disabled);
const isBusy = () => isPressing || !getSelection().isCollapsed || document.activeElement.matches("main input");

function tell(text, isStale = false) {
  pulse.textContent = `${text} As of ${fetchedAt.toISOString().slice(11, 19)} UTC.`;
  pulse.classList.toggle("stale", isStale);
}

function swap(fresh, data) {
  const sections = [...document.querySelectorAll("details")], place = scrollY;
  const choices = sections.map((section) => timelines.get(section)?.choice);
  const sorted = sections.map((section) => section.querySelector("[aria-sort=descending]") !== null);
  const scrolls = [...document.querySelectorAll(".table")].map((table) => [table.scrollLeft, table.scrollTop]);
  fresh.querySelectorAll("details").forEach((section, k) => (section.open = sections[k]?.open ?? true));
  for (const part of ["header", "main"]) document.querySelector(part).replaceWith(fresh.querySelector(part));
  buildAll(data, choices, sorted);
  document.querySelectorAll(".table").forEach((table, k) => table.scrollTo(...(scrolls[k] ?? [0, 0])));
  document.getElementById("tip").hidden = true;
  scrollTo(scrollX, place);
}

/** A search is `asked` for by the reader, so nothing holds it back. A later turn overrules an earlier one. */
async function refresh(asked = false) {
  const own = ++turn, isHeld = () => !asked && (isZoomed() || isBusy());
  try {
    if (isHeld()) tell(isZoomed() ? "Paused while you are zoomed in." : "Paused while you select or type.");
    else if (!document.hidden) {
      const answer = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
      const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
      const data = await unpack(fresh.getElementById("data").textContent);
      if (own === turn && !isHeld()) {
        swap(fresh, data);
        fetchedAt = new Date();
        tell("Live.");
      }
    }
  } catch {
    tell("Not updating: shiftwatch does not answer.", true);
  }
  if (own === turn) schedule(REFRESH_MS);
}

function schedule(delay, asked = false) {
  clearTimeout(timer);
  turn++;
  timer = setTimeout(refresh, delay, asked);
}

finder?.addEventListener("input", () => {
  history.replaceState(null, "", `?${new URLSearchParams({ q: finder.value })}`);
  schedule(TYPING_MS, true);
});
addEventListener("pointerdown", (event) => (isPressing = event.button === 0));
for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (isPressing = false));
document.addEventListener("visibilitychange", () => schedule(0));
tell("Live.");
schedule(REFRESH_MS);
