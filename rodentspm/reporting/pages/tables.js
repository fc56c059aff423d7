// A cluster is one tbody, so that its peaks move with it.
for (const table of document.querySelectorAll("table.sortable")) {
  const heads = [...table.tHead.rows[table.tHead.rows.length - 1].cells];
  heads.forEach((head, column) => head.querySelector("button")?.addEventListener("click", () => {
    const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    heads.forEach(other => other.removeAttribute("aria-sort"));
    head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const text = body => body.rows[0].cells[column].textContent.trim();
    const compare = (a, b) => !a || !b ? !a - !b : sign * (isNaN(a - b) ? a.localeCompare(b) : a - b);
    table.append(...[...table.tBodies].sort((a, b) => compare(text(a), text(b))));
    table.closest("section")?.querySelector(".unfold")?.click();
  }));
}
for (const button of document.querySelectorAll(".unfold")) {
  button.addEventListener("click", () => {
    button.closest("section").querySelector("table").classList.add("unfolded");
    button.parentElement.remove();
  });
}
// A browser would break an option such as --paired-by, or a p-value such as 1e-12, at its hyphens.
for (const sentence of document.querySelectorAll(".warnings p, .warnings li, p.problem")) {
  if (sentence.children.length) continue;
  const pieces = sentence.textContent.split(/(?<=^|\s)(--[a-z-]{2,24}|\d[\d.]{0,5}e-\d{1,3})(?![a-z\d-])/);
  sentence.replaceChildren(...pieces.map((piece, place) => (
    place % 2 ? Object.assign(document.createElement("span"), {className: "flag", textContent: piece}) : piece)));
}
