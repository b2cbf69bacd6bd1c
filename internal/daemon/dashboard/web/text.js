// Users' text, made safe to look at.

// Characters that draw nothing, or that reorder or break the text around them.
const invisible = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

const codePoint = (character) => "U+" + character.codePointAt(0).toString(16).toUpperCase().padStart(4, "0");

export const visible = (text) => text.replace(invisible, (character) => `‹${codePoint(character)}›`);

// A file is shown as it is, so its first invisible character is pointed out instead.
export function firstInvisible(file) {
  const found = /(?![\t\n])[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/u.exec(file);
  if (!found) return null;
  const lines = file.slice(0, found.index).split("\n");
  return { line: lines.length, column: [...lines.at(-1)].length + 1, cause: `There is an invisible character, ${codePoint(found[0])}.` };
}

// Lines and columns count from 1, and columns in characters.
export function offsetOf(file, line, column) {
  const lines = file.split("\n", line);
  const before = [...lines.pop()].slice(0, Math.max(column - 1, 0)).join("");
  return lines.reduce((offset, text) => offset + text.length + 1, before.length);
}
