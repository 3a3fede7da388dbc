"use strict";
const search = document.getElementById("search");
const buttons = [...document.querySelectorAll("nav button")];
const chosen = new Set();

// A result is also found by its evidence and by the reason that heads it; its evidence, by the result.
const items = [...document.querySelectorAll("[data-status]:not(.heading)")].map((element) => {
  let heading = element.previousElementSibling;
  while (heading && !heading.matches("tbody.heading")) heading = heading.previousElementSibling;
  const name = element.id.replace(/^(result|evidence)-/, "");
  const related = ["result-", "evidence-"].map((part) => document.getElementById(part + name));
  const parts = [element, heading, ...related].filter(Boolean);
  return { element, heading, text: plain(parts.map(wordsOf).join(" ")) };
});

function wordsOf(element) {
  return [...element.querySelectorAll("h3, p, td, summary")].map((part) => part.textContent).join(" ");
}

// So that "80 us" finds "80 µs".
function plain(text) {
  return text.toLowerCase().replace(/[µμ]/g, "u").replaceAll("−", "-").replace(/\s+/g, " ");
}

function filter() {
  const words = plain(search.value).split(" ").filter(Boolean);
  const filtering = words.length > 0 || chosen.size > 0;
  for (const { heading } of items) if (heading) heading.hidden = true;
  for (const { element, heading, text } of items) {
    const wanted = chosen.size === 0 || chosen.has(element.dataset.status);
    element.hidden = !(wanted && words.every((word) => text.includes(word)));
    if (heading && !element.hidden) heading.hidden = false;
  }
  for (const section of document.querySelectorAll("section")) {
    section.hidden = filtering && !section.querySelector("[data-status]:not([hidden])");
  }
  for (const button of buttons) {
    button.setAttribute("aria-pressed", button.value ? chosen.has(button.value) : chosen.size === 0);
  }
  document.getElementById("none").hidden = !filtering || items.some(({ element }) => !element.hidden);
}

// A link leads to its target even if a filter hides it, and opens the first finding there.
function reveal(hash) {
  const target = document.getElementById(hash.slice(1));
  if (!target) return;
  if (target.closest("[hidden]")) {
    search.value = "";
    chosen.clear();
    filter();
  }
  const finding = target.matches("article") ? target.querySelector("details") : target.closest("details");
  if (finding) finding.open = true;
  target.scrollIntoView();
}

function refilter() {
  filter();
  scrollTo(0, 0);
}

search.addEventListener("input", refilter);
for (const button of buttons) {
  button.addEventListener("click", () => {
    if (!button.value) chosen.clear();
    else if (!chosen.delete(button.value)) chosen.add(button.value);
    refilter();
  });
}
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  if (link) reveal(link.hash);
});
addEventListener("hashchange", () => reveal(location.hash));
filter();
reveal(location.hash);
