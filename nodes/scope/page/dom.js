// Writing on the page. All of it is set as text, since names and messages come from users.

export const $ = (id) => document.getElementById(id);

/** Leaves equal text alone, so that it can be selected, and a screen reader does not repeat it. */
export function write(element, text, tone = "") {
  if (element.textContent !== text) element.textContent = text;
  element.dataset.tone = tone;
}

/** A tile has a name, a figure and a line of detail. */
export function showTile(id, figure = "–", detail = "", tone = "") {
  const [, large, small] = $(id).children;
  write(large, figure, tone);
  write(small, detail);
}

/** `lines` are [text, tone]. */
export function showList(id, lines) {
  const list = $(id);
  while (list.children.length > lines.length) list.lastChild.remove();
  lines.forEach((line, i) => write(list.children[i] ?? list.appendChild(document.createElement("li")), ...line));
}
