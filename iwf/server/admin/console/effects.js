// What a change of the tables does, in rows and in effects.

import { h, nothing, uri } from "./dom.js";
import { plural } from "./words.js";

const cells = (row) => Object.values(row).filter(Boolean).join(", ");
const more = (count) => count > 0 && nothing(`And ${count} more.`);

export function editLines(edits, total = edits.length) {
  const line = (tone, word, table, row) => row && h("li", h(`b.${tone}`, word), h("span", `${table}: `, uri(cells(row))));
  const lines = edits.map(({ table, before, after }) => [
    line(after ? "faint" : "bad", after ? "Was" : "Removed", table, before),
    line("good", before ? "Now" : "Added", table, after),
  ]);
  return [h("ul.edits", lines), more(total - edits.length)];
}

export const rowCount = (counts) => Object.values(counts).reduce((sum, { added, removed, changed }) => sum + added + removed + changed, 0);

// A status alone means little to a planner.
const STATUSES = new Map([["404", "not in FRMCS (404)"], ["403", "forbidden (403)"]]);
const destination = (words) => words.split(" or ").map((each) => STATUSES.get(each) ?? each).join(" or ");

export function effects({ difference, to_confirm: doubts, notes }) {
  const { tables, moves, moved, recs_added: added, recs_removed: removed } = difference;
  const edits = Object.entries(tables).flatMap(([table, { examples }]) => examples.map((edit) => ({ table, ...edit })));
  const areas = (title, list) => list.length > 0 && [
    h("h3", `${title}: ${list.length}`),
    h("ul.edits", list.slice(0, 100).map(({ area, network, by }) => h("li", uri(`${network} ${area}`), h("span", by)))),
    more(list.length - 100),
  ];
  return [
    doubts.map((doubt) => h("p.bad", `Take care: ${doubt}.`)),
    h("h3", moved ? `Calls from GSM-R go elsewhere for ${moved === 1 ? "1 number or range" : `${moved} numbers or ranges`}` : "No number changes its destination"),
    h("ul.edits", moves.map(({ number, before, after }) => h("li", uri(number), h("span", `${destination(before)} → ${destination(after)}`)))),
    more(moved - moves.length),
    areas("REC areas that appear", added),
    areas("REC areas that vanish", removed),
    h("h3", `${plural(rowCount(tables), "row")} ${rowCount(tables) === 1 ? "changes" : "change"}`),
    editLines(edits, rowCount(tables)),
    notes.map((note) => h("p.warn", note)),
  ].flat(2);
}
