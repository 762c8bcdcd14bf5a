// The view of the records. The search is in the address, so Back returns to it and it can be shared.

import { PATIENT, request, whyNot } from "./api.js";
import { $, h, having, keyed, link, show } from "./dom.js";
import { callRow } from "./now.js";
import { KINDS, OUTCOMES, moment, nameOf, pageOf, plural, spelt, state } from "./words.js";

const PAGE = 25;
const form = $("#search");
let asked = 0;

form.kind.append(...Object.entries(KINDS).map(([kind, name]) => new Option(name, kind)));
form.outcome.append(...OUTCOMES.map((outcome) => new Option(spelt(outcome), outcome)));

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const query = new URLSearchParams([...new FormData(form)].filter(([, value]) => value.trim()));
  if (location.hash === `#history?${query}`) openHistory(query);
  else location.hash = `history?${query}`;
});

function row(record, index) {
  const open = having({ "aria-label": `Open: ${nameOf(record)}` }, link("Open", pageOf(record), "button"));
  const condition = [state(record.outcome), h("div.faint", record.cause.text)];
  return keyed(`${record.id} ${index}`, callRow(record, condition, moment(record.started), h("div.buttons.actions", open)));
}

// `before` has the start of each page so far, and the last is that of this one.
export async function openHistory(query) {
  for (const field of form.querySelectorAll("[name]")) field.value = query.get(field.name) ?? "";
  const starts = query.getAll("before");
  const withStarts = (list) => new URLSearchParams([...[...query].filter(([name]) => name !== "before"), ...list.map((start) => ["before", start])]);
  const own = ++asked;
  $("#found").textContent = "Searching…";
  try {
    const response = await request(`records?limit=${PAGE}&${withStarts(starts.slice(-1))}`, PATIENT);
    const records = await response.json();
    if (own !== asked) return;
    const next = response.headers.get("Next-Before");
    const first = starts.length * PAGE + 1;
    const range = next || starts.length ? `Records ${first} to ${first + records.length - 1}` : plural(records.length, "record");
    $("#found").textContent = records.length ? `${range}, the last to end first. Times are UTC.` : "No record matches.";
    show("#recent", records.map(row));
    show(
      "#pages",
      starts.length > 0 && keyed("newer", link("Newer", `#history?${withStarts(starts.slice(0, -1))}`, "button")),
      next && keyed("older", link("Older", `#history?${withStarts([...starts, next])}`, "button")),
    );
  } catch (error) {
    if (own !== asked) return;
    $("#found").textContent = `The search failed. ${whyNot(error)}`;
    show("#recent");
    show("#pages");
  }
}
