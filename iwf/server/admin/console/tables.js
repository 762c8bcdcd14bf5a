// The view of the tables: moving a train or a user, the rows, the scheduled changes and the history.

import { PATIENT, api, whyNot } from "./api.js";
import { $, button, h, having, keyed, link, nothing, show } from "./dom.js";
import { editLines, effects, rowCount } from "./effects.js";
import { confirmed, reasonGiven } from "./notices.js";
import { may } from "./person.js";
import { moment, plural, toned } from "./words.js";

const GLIMPSE = 5;
const PAGE = 25;
const mover = $("#move");
const finder = $("#rows-search");
const opened = new Map(); // the versions whose rows are shown
let query = null; // null while another view is open
let drawn = { mark: null, until: 0, turn: 0 };
let previewed = null;
let previews = 0;

const withQuery = (changes) => `#tables?${new URLSearchParams(Object.entries({ ...Object.fromEntries(query), ...changes }).filter(([, value]) => value))}`;
const matching = (version) => ({ "If-Match": `"${version}"` });

// Rows

function rowsOf([name, { columns, rows, total, next_offset: next, differing_from_files: differing }]) {
  const offset = Number(query.get("offset"));
  const used = columns.filter((column) => rows.some((row) => row[column]));
  const range = total > rows.length ? `rows ${offset + 1} to ${offset + rows.length} of ${total}` : plural(total, "row");
  const pages = query.get("table")
    ? [
      offset > 0 && link("Previous", withQuery({ offset: Math.max(0, offset - PAGE) }), "button"),
      next && link("Next", withQuery({ offset: next }), "button"),
    ]
    : [next && link(`All in ${name}`, withQuery({ table: name }), "button")];
  const table = h("table", h("thead", h("tr", used.map((column) => h("th", column)))), h("tbody", rows.map((row) => h("tr", used.map((column) => h("td.uri", row[column]))))));
  const note = differing > 0 && `; ${differing} changed through the API`;
  return keyed(name, h(
    "div.table",
    h("h3", name, h("span.faint", ` ${range}`, note)),
    having({ tabindex: 0, role: "group", "aria-label": name }, h("div.scrolls", table)),
    h("div.buttons", pages),
  ));
}

async function drawRows() {
  const selection = new URLSearchParams([...query].filter(([name]) => ["search", "table", "offset"].includes(name)));
  selection.set("limit", query.get("table") ? PAGE : GLIMPSE);
  const { tables, version, nodes } = await api(`tables?${selection}`, PATIENT);
  return () => {
    const found = Object.entries(tables).filter(([, page]) => page.rows.length);
    const others = nodes.slice(1).map((node) => ` ${node.node} (${node.address}) has version ${node.version}.`);
    $("#rows-found").textContent = `${found.length ? "" : "No row matches. "}Version ${version} is in force.${others.join("")}`;
    show("#rows", found.map(rowsOf));
  };
}

// The history

function versionRow(each, present) {
  const counts = Object.entries(each.counts).map(([table, of]) => `${table}: ${Object.entries(of).filter(([, count]) => count).map(([how, count]) => `${count} ${how}`).join(", ")}`);
  const how = { files: "The files were read", rollback: `Rollback to ${each.restores === "files" ? "the files" : `version ${each.restores}`}` }[each.kind] ?? (each.scheduled && "Scheduled");
  const edits = opened.get(each.version);
  const buttons = h(
    "div.buttons",
    counts.length > 0 && button(edits ? "Hide the rows" : "Show the rows", "edits", each.version),
    each.version !== present && button("Restore", "rollback", each.version),
  );
  return keyed(each.version, h(
    "div.version",
    h("div", h("b", `Version ${each.version}`), each.version === present && h("span.good", " in force"), h("div.faint", moment(each.time))),
    h("div", h("p", each.by, each.reason && `: ${each.reason}`), h("p.faint", [how, ...counts].filter(Boolean).join("; "))),
    having({ role: "group", "aria-label": `Version ${each.version}` }, buttons),
    edits && h("div.whole", editLines(edits, rowCount(each.counts))),
  ));
}

async function drawHistory() {
  const offset = Number(query.get("older"));
  const { versions, version, next_offset: next } = await api(`tables/history?limit=${PAGE}&offset=${offset}`, PATIENT);
  return () => show(
    "#versions",
    versions.map((each) => versionRow(each, version)),
    keyed("pages", h(
      "div.buttons",
      offset > 0 && link("Newer", withQuery({ older: Math.max(0, offset - PAGE) }), "button"),
      next && link("Older", withQuery({ older: next }), "button"),
    )),
  );
}

async function drawScheduled() {
  const { scheduled } = await api("tables/scheduled", PATIENT);
  const row = (each) => keyed(each.id, h(
    "div.version",
    h("div", toned(each.failure ? "bad" : "warn", each.state), h("div.faint", moment(each.start))),
    h("div", h("p", each.by, each.reason && `: ${each.reason}`), each.failure && h("p.bad", each.failure)),
    h("div.buttons", button(each.failure ? "Dismiss" : "Cancel it", "unschedule", each.id)),
  ));
  return () => show("#scheduled", scheduled.length ? scheduled.map(row) : nothing("None."));
}

async function draw(parts = [drawRows, drawHistory, drawScheduled]) {
  const turn = ++drawn.turn;
  drawn.until = Infinity;
  try {
    const drawings = await Promise.all(parts.map((part) => part()));
    if (query && turn === drawn.turn) for (const drawing of drawings) drawing();
  } catch (error) {
    drawn.mark = null;
    if (turn === drawn.turn) $("#rows-found").textContent = whyNot(error);
  } finally {
    if (turn === drawn.turn) drawn.until = Date.now() + 2000;
  }
}

export function openTables(wanted) {
  query = wanted;
  if (!query) return;
  $("#move-section").hidden = !may("move");
  for (const field of finder.querySelectorAll("[name]")) field.value = query.get(field.name) ?? "";
  draw();
}

// Scheduling makes no version, so that list is asked for regardless.
export function followTables({ tables_version: version }) {
  if (!query || Date.now() < drawn.until) return;
  const fresh = version !== drawn.mark;
  drawn.mark = version;
  draw(fresh ? undefined : [drawScheduled]);
}

finder.addEventListener("submit", (event) => {
  event.preventDefault();
  const hash = withQuery({ search: finder.search.value.trim(), table: finder.table.value, offset: 0 });
  if (location.hash === hash) draw();
  else location.hash = hash;
});

// Moving

function forgetPreview() {
  previewed = null;
  previews += 1;
  show("#move-preview");
}

function fitForm() {
  const train = mover.what.value === "train";
  for (const label of mover.querySelectorAll("[data-of]")) {
    label.hidden = label.querySelector("input").disabled = label.dataset.of !== mover.what.value;
  }
  mover.to.querySelector("[value=either]").disabled = !train;
  if (!train && mover.to.value === "either") mover.to.value = "frmcs";
}

mover.addEventListener("input", ({ target }) => {
  if (target.name !== "reason") forgetPreview();
  fitForm();
});

mover.addEventListener("submit", async (event) => {
  event.preventDefault();
  forgetPreview();
  const own = previews;
  const { what, reason, start: time, ...fields } = Object.fromEntries(new FormData(mover));
  const start = time ? `${time}Z` : undefined;
  let nodes;
  try {
    const { change, version } = await api(`tables/move?${new URLSearchParams(fields)}`, PATIENT);
    const preview = await api("tables", { method: "PATCH", headers: matching(version), body: { ...change, start, dry_run: true } });
    if (own !== previews) return;
    previewed = { version, body: { ...change, start, confirm: preview.to_confirm.length > 0 } };
    const label = start ? "Schedule the move" : "Make the move";
    nodes = rowCount(preview.counts) ? [effects(preview), h("div.buttons", button(label, "move", "", "danger"))] : nothing(`This ${what} has that home already.`);
  } catch (error) {
    nodes = h("p.bad", whyNot(error));
  }
  if (own === previews) show("#move-preview", nodes);
});

fitForm();

async function guarded(request) {
  try {
    return await request;
  } catch (error) {
    if (error.status === 412) error.message = "somebody has changed the tables since the preview. Look at it again.";
    throw error;
  } finally {
    draw();
  }
}

export const TABLE_ACTIONS = {
  async move() {
    const { version, body } = previewed;
    forgetPreview();
    const made = await guarded(api("tables", { method: "PATCH", headers: matching(version), body: { ...body, reason: mover.reason.value } }));
    return made.id ? `The move is scheduled for ${moment(made.start)} UTC.` : `Moved. Version ${made.version} is in force.`;
  },
  async rollback(version) {
    const preview = await api("tables/rollback", { method: "POST", body: { version, dry_run: true } });
    if (!rowCount(preview.counts)) return `Version ${version} has the rows that are in force.`;
    if (!(await confirmed(`Restore version ${version}`, "This undoes every later version.", effects(preview), { why: true }))) return;
    const body = { version, confirm: true, reason: reasonGiven() };
    const made = await guarded(api("tables/rollback", { method: "POST", headers: matching(preview.version), body }));
    return `Restored. Version ${made.version} is in force.`;
  },
  async unschedule(id) {
    const { start, reason, failure } = await api(`tables/scheduled/${id}`, PATIENT);
    const subject = `The change for ${moment(start)} UTC${reason && `: ${reason}`}.`;
    if (!(await confirmed(failure ? "Dismiss the change" : "Cancel the change", subject, "It will not be made."))) return;
    return (await guarded(api(`tables/scheduled/${id}`, { method: "DELETE" }))).result;
  },
  async edits(id) {
    if (!opened.delete(Number(id))) opened.set(Number(id), (await api(`tables/history/${id}`, PATIENT)).edits);
    await draw();
  },
};
