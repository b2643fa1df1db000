"use strict";

// Cells reach the page through textContent only, so a name is never read as markup.

async function unpack(packed) {
  const text = atob(packed);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

// Empty cells go last in both directions. An interval sorts by its lower end.
function sorted(cells, isText, direction) {
  const rows = [...cells.keys()];
  const collator = new Intl.Collator("en", { numeric: true });
  const numbers = cells.map((cell) => parseFloat(cell.replaceAll(",", "").replace("inf", "Infinity")));
  const compare = isText
    ? (a, b) => collator.compare(cells[a], cells[b])
    : (a, b) => numbers[a] - numbers[b];
  const filled = rows.filter((row) => cells[row] !== "").sort((a, b) => direction * compare(a, b));
  return filled.concat(rows.filter((row) => cells[row] === ""));
}

async function enliven(box) {
  const [columns, pairs] = await unpack(box.dataset.rows);
  const links = new Map(pairs);
  const size = Number(box.dataset.page);
  const headings = [...box.querySelectorAll("th")];
  const isText = headings.map((heading) => heading.classList.contains("words"));
  const controls = box.querySelector(".controls");
  const search = box.querySelector("input");
  const texts = columns.filter((_, column) => isText[column]);
  const flags = columns[headings.findIndex((heading) => heading.textContent === "flags")];
  let order = [...columns[0].keys()];
  let shown = order;
  let first = 0;

  function line(row) {
    const tr = document.createElement("tr");
    // On a phone the flags are out of view, so a sign stands beside the name.
    if (flags && !["", "significant", "differs"].includes(flags[row])) tr.className = "flagged";
    columns.forEach((cells, column) => {
      let holder = tr.insertCell();
      if (isText[column]) holder.className = "words";
      if (column === 0 && links.has(cells[row])) {
        holder = holder.appendChild(document.createElement("a"));
        holder.href = "#" + links.get(cells[row]);
      }
      holder.textContent = cells[row];
    });
    return tr;
  }

  function turn(to) {
    first = to;
    const end = Math.min(first + size, shown.length);
    box.querySelector("tbody").replaceChildren(...shown.slice(first, end).map(line));
    if (!controls) return;
    const [from, upto, all] = [first + 1, end, shown.length].map((n) => n.toLocaleString("en"));
    box.querySelector("output").value = shown.length ? `${from} to ${upto} of ${all}` : "No match";
    box.querySelector(".previous").disabled = first === 0;
    box.querySelector(".next").disabled = end === shown.length;
  }

  function filter() {
    const words = (search ? search.value : "").toLowerCase().split(/\s+/).filter(Boolean);
    const has = (row, word) => texts.some((cells) => cells[row].toLowerCase().includes(word));
    shown = order.filter((row) => words.every((word) => has(row, word)));
    turn(0);
  }

  headings.forEach((heading, column) => {
    heading.addEventListener("click", () => {
      const before = heading.getAttribute("aria-sort");
      const rising = before ? before === "descending" : isText[column];
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
      order = sorted(columns[column], isText[column], rising ? 1 : -1);
      filter();
    });
  });
  if (controls) {
    search.addEventListener("input", filter);
    box.querySelector(".previous").addEventListener("click", () => turn(first - size));
    box.querySelector(".next").addEventListener("click", () => turn(first + size));
    controls.hidden = false;
  }
  filter();
  box.classList.add("ready");
  const frame = box.querySelector(".scroll");
  const hint = () => (box.querySelector(".sideways").hidden = frame.scrollWidth <= frame.clientWidth);
  addEventListener("resize", hint);
  hint();
}

document.querySelectorAll(".table").forEach(enliven);
