// The frame around the views: polling, the header and its banners, and which view is open.

import { ACTIONS } from "./actions.js";
import { api } from "./api.js";
import { followCall, openCall } from "./call.js";
import { $, button, facts, h, keyed, link, show, steadily, uri } from "./dom.js";
import { openHistory } from "./history.js";
import { notify } from "./notices.js";
import { drawNow, sidesDown } from "./now.js";
import { person } from "./person.js";
import { followTables, openTables } from "./tables.js";
import * as words from "./words.js";
import { SIDES, clock, plural, state, toned } from "./words.js";

const POLL_MS = 500;
const ALL = 10000;
const known = new Map();
let latest = null;
let lastHeard = null;
let calls = { list: [], due: 0 };
let openName = null;

function route() {
  const [name, query] = location.hash.slice(1).split("?");
  return { view: ["history", "call", "tables", "server"].includes(name) ? name : "now", query: new URLSearchParams(query) };
}

function openView() {
  const { view, query } = route();
  for (const part of document.querySelectorAll("[data-view]")) part.hidden = part.dataset.view !== view;
  for (const tab of document.querySelectorAll("nav a")) tab.ariaCurrent = tab.hash === `#${view}` ? "page" : null;
  openCall(view === "call" ? query.get("id") : null);
  if (view === "history") openHistory(query);
  if (view === "call") $("#call-name").focus({ preventScroll: true });
  openTables(view === "tables" ? query : null);
  if (view !== "tables" || openName !== view) scrollTo(0, 0); // its pages turn in place
  openName = view;
}

// Green says that a call could go through now.
function condition({ status, peers }) {
  const down = peers.filter((peer) => peer.monitored && peer.state === "down").length;
  const failed = peers.filter((peer) => !peer.monitored && peer.state === "down").length;
  const alarms = Object.keys(status.alarms).length;
  const faults = [down && `${plural(down, "peer")} down`, alarms && plural(alarms, "alarm")].filter(Boolean);
  if (faults.length) return toned("bad", [status.state, ...faults].join(", "));
  return failed ? toned("warn", `${status.state}, ${plural(failed, "peer")} in doubt`) : state(status.state);
}

// A banner is read out whenever its text changes, so it has nothing that ticks.
function recBanner(rec, down) {
  const [fault] = words.standing(rec);
  const silent = down.length > 0 && `. The ${down.map((side) => SIDES[side]).join(" and ")} peers are down.`;
  const text = `REC in ${words.areaNames(rec)}, raised in ${SIDES[rec.origin]} at ${clock(rec.started)} UTC`;
  return keyed(rec.id, h("p", link(text, words.pageOf(rec)), fault ? `. Not heard: ${words.faultText(fault)}` : silent));
}

function drawFrame({ status, peers, links }) {
  show("#summary", condition({ status, peers }), h("span.faint", `${plural(status.calls, "call")}, ${plural(status.links, "link")}`));
  const recs = links.filter((each) => each.kind === "rec");
  const alarms = Object.entries(status.alarms).filter(([name]) => name !== "unheard" || !recs.some((rec) => words.standing(rec).length));
  show(
    "#banners",
    recs.toSorted((one, other) => other.started.localeCompare(one.started)).map((rec) => recBanner(rec, sidesDown(peers))),
    alarms.map(([name, why]) => keyed(name, h("p.alarm", `Alarm, ${name}: ${why}`))),
  );
  show("#about", facts([
    ["Version", status.version],
    ["Up for", words.duration(status.uptime_s)],
    ["Loaded", `${words.moment(status.loaded)} UTC`],
    ["Tables", `version ${status.tables_version}: ${Object.entries(status.tables).map(([name, rows]) => `${rows} ${name}`).join(", ")}`],
  ]));
  show(
    "#controls",
    button("Reload", "reload"),
    status.trace ? button("Stop the trace", "untrace") : button("Start a trace", "trace"),
    status.state === "serving" && button("Drain", "drain"),
    status.state === "draining" && button("Resume", "resume"),
  );
  document.title = `${status.recs ? `${status.recs} REC · ` : ""}IWF console`;
}

// Thousands of calls are listed less often, and never hold up the news of a REC.
async function listCalls() {
  if (Date.now() < calls.due || !["now", "call"].includes(route().view)) return;
  const began = Date.now();
  calls.due = Infinity;
  try {
    calls.list = await api(`calls?limit=${ALL}`, { patience: 30000 });
  } finally {
    calls.due = Date.now() + 3 * (Date.now() - began);
  }
}

function draw() {
  const present = { ...latest, calls: calls.list };
  const fresh = [...present.links, ...present.calls].filter((call) => !known.has(call.id));
  if (fresh.some((call) => call.kind === "rec")) notify(""); // it would be taken for news of that REC
  known.clear();
  for (const call of [...present.left, ...present.links, ...present.calls]) known.set(call.id, call);
  steadily(() => {
    drawFrame(present);
    drawNow(present);
  });
}

async function learnWho() {
  Object.assign(person, await api("me"));
  const name = person.proof !== "none" && h("span.faint", person.name);
  show("#person", name, sessionStorage.getItem("token") && button("Sign out", "signOut"));
}

async function refresh() {
  try {
    if ($("main").hidden) await learnWho();
    const listed = listCalls().catch(() => {}); // the other requests tell what is wrong
    const [links, status, peers, left] = await Promise.all([`links?limit=${ALL}`, "status", "peers", "left"].map((path) => api(path)));
    await Promise.race([listed, new Promise((resolve) => setTimeout(resolve, POLL_MS))]);
    latest = { links, status, peers, left };
    lastHeard = new Date().toISOString();
    if ($("main").hidden) {
      $("#sign-in").hidden = true;
      $("main").hidden = false;
      openView();
    }
    $("main").className = "";
    draw();
    followTables(status);
    const open = known.get(route().query.get("id"));
    followCall(open?.started ? open : null);
  } catch (error) {
    steadily(() => drawFailure(error));
  }
}

function drawFailure(error) {
  if (error.status === 401 && error.token !== sessionStorage.getItem("token")) return; // a late answer
  show("#controls");
  if (error.status === 401) {
    if (error.token) notify("The token was not accepted.");
    sessionStorage.removeItem("token");
    show("#summary");
    show("#person");
    show("#banners");
    $("main").hidden = true;
    $("#sign-in").hidden = false;
    return;
  }
  if (error.status === 403) {
    $("main").hidden = $("#sign-in").hidden = true;
    show("#summary");
    show("#banners", keyed("refused", h("p.alarm", `The console cannot be shown: ${error.message}.`)));
    return;
  }
  const since = lastHeard ? ` What is shown is from ${clock(lastHeard)} UTC.` : "";
  show("#summary", toned("bad", "no answer"));
  show("#banners", keyed("lost", h("p", `No answer from the IWF${error.status ? `: ${error.message}` : ""}.${since}`)));
  $("main").className = "stale";
  document.title = "No answer · IWF console";
}

document.addEventListener("click", async ({ target }) => {
  if (target.matches("dialog button")) return $("#confirm").close(target.value);
  const { action, id } = target.dataset;
  if (!action || target.ariaDisabled) return;
  try {
    notify((await ACTIONS[action](id, known.get(id))) ?? "");
  } catch (error) {
    notify(error.status ? `Not done: ${error.message}` : "The IWF did not answer, so the outcome is not known.", { stays: true });
  }
  await refresh();
});

addEventListener("hashchange", () => {
  openView();
  refresh();
});

$("#filter").addEventListener("input", () => latest && draw());

$("#mapping").addEventListener("submit", async (event) => {
  event.preventDefault();
  event.target.address.value = event.target.address.value.trim();
  try {
    const { refusal, ...mapped } = await api(`mapping?${new URLSearchParams(new FormData(event.target))}`);
    const rows = refusal
      ? [["Refused", h("b.bad", `${refusal.status} ${refusal.phrase}`)], ["Why", refusal.detail]]
      : [["Goes to", uri(mapped.uri)], ["Type", mapped.type], ["Number", mapped.number], ["Rule", mapped.rule]];
    show("#mapped", facts(rows));
  } catch (error) {
    show("#mapped", h("p.bad", error.message));
  }
});

$("#sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const token = event.target.token.value.trim();
  sessionStorage.setItem("token", token.replace(/[^!-~]/g, "?")); // else no header could carry it
  event.target.reset();
  notify("");
  refresh();
});

await refresh();
while (true) {
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  // Each refusal goes into the audit log, so none is asked for again.
  if ($("#sign-in").hidden && !$("#banners [data-key=refused]")) await refresh();
}
