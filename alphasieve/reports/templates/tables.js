// Sorts, filters and pages each interactive table. Cells are only moved or hidden, never parsed as HTML.
const PAGE = 20;
for (const box of document.querySelectorAll(".interactive")) {
  const body = box.querySelector("tbody");
  const headings = [...box.querySelectorAll("th")];
  const [filter, list, more, shown] = ["input", "select", ".more", "output"].map((part) => box.querySelector(part));
  const rows = [...body.rows];
  let limit = PAGE;

  const show = () => {
    const words = filter.value.toLowerCase().split(/\s+/);
    const required = list ? headings.findIndex((heading) => heading.dataset.key === list.value) : -1;
    let matches = 0;
    for (const row of rows) {
      const text = [...row.querySelectorAll("td:not(.n)")].map((cell) => cell.textContent).join(" ").toLowerCase();
      const match = words.every((word) => text.includes(word)) && (required < 0 || row.cells[required].textContent === "yes");
      row.hidden = !match || ++matches > limit;
    }
    shown.textContent = `Showing ${Math.min(limit, matches)} of ${matches}`;
    more.hidden = matches <= limit;
  };

  headings.forEach((heading, column) => {
    heading.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const numeric = heading.classList.contains("n");
      const key = (row) => (numeric ? parseFloat(row.cells[column].dataset.v) : row.cells[column].textContent);
      const blankLast = (a, b) => (isNaN(a) || isNaN(b) ? isNaN(a) - isNaN(b) : sign * (a - b));
      rows.sort((a, b) => (numeric ? blankLast(key(a), key(b)) : sign * key(a).localeCompare(key(b))));
      body.append(...rows);
      show();
    });
  });
  filter.addEventListener("input", show);
  list?.addEventListener("change", show);
  more.addEventListener("click", () => {
    limit = Infinity;
    show();
  });
  box.querySelector(".controls").style.display = "";
  show();
}
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((part) => (part.open = true)));
for (const link of document.querySelectorAll(".named a")) {
  link.addEventListener("click", () => (document.querySelector(link.hash).open = true));
}
