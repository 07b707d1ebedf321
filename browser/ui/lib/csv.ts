/** Has the browser save a table as a CSV file. */
export function saveTable(fileName: string, rows: unknown[][]): void {
  const text = rows.map((row) => `${row.map(cell).join(",")}\r\n`).join("");
  // Without the byte order mark, spreadsheets guess another encoding.
  const url = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href: url, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}

function cell(value: unknown): string {
  if (typeof value !== "string") return String(value ?? "");
  // A spreadsheet would run text that starts like a formula.
  const text = /^\s*[=+\-@]|^[\t\r]/.test(value) ? `'${value}` : value;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
