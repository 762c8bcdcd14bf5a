// The view of one call or text: what it was, who heard whom, its timeline, ladder and audio.

import { PATIENT, api, request, whyNot } from "./api.js";
import { $, button, facts, h, having, keyed, nothing, show, uri } from "./dom.js";
import { may, person } from "./person.js";
import * as words from "./words.js";
import { SIDES, clock, moment, state, toned } from "./words.js";

const RECORD_DUE_MS = 6000; // after its end, a call's record waits for the figures of its media
let shown = null;

function speechLine({ from, area, in_s: came, out_s: went }) {
  const gsmr = `GSM-R${area ? ` ${area}` : ""}`;
  const way = from === "gsmr" ? `${gsmr} → FRMCS` : `FRMCS → ${gsmr}`;
  return h("p", `${way}: ${came.toFixed(1)} s came in, ${went.toFixed(1)} s went out`);
}

function identities(call, side) {
  const { caller, called, function: role, connected } = call[side];
  const named = [["from ", caller], ["as ", role], ["to ", called], ["answered by ", connected]];
  const lines = named.filter(([, address]) => address).map(([word, address]) => h("p", word, uri(address)));
  return [`In ${SIDES[side]}`, lines.length > 0 && lines];
}

function drawFacts(call) {
  const text = call.type === "message";
  const span = (fault) => `${clock(fault.since)} ${fault.until ? `to ${clock(fault.until)}` : "until now"}`;
  const heard = { true: toned("good", "yes"), false: toned("bad", "no"), null: "Nobody spoke." }[call.heard];
  $("#call-name").textContent = `${words.nameOf(call)}, ${moment(call.started)} UTC`;
  for (const part of document.querySelectorAll("[data-for=speech]")) part.hidden = text;
  show(
    "#call",
    facts([
      call.outcome ? ["Outcome", [state(call.outcome), call.cause.text && ` ${call.cause.text}`]] : ["State", state(call.state)],
      ["Heard", heard],
      ["Faults", call.faults?.length > 0 && call.faults.map((fault) => h("p.bad", `${span(fault)}: ${words.faultText(fault)}`))],
      ["Speech", call.speech?.length > 0 && call.speech.map(speechLine)],
      ["Ended", call.ended && `${moment(call.ended)} UTC${call.ended_by ? `, by ${SIDES[call.ended_by] ?? "the IWF"}` : ""}`],
      ["Text", text && call.characters !== null && `${words.plural(call.characters, "character")}, which are not kept`],
      ["Report", call.disposition],
      ...Object.keys(SIDES).map((side) => identities(call, side)),
      ["Redirected", call.redirections?.length > 0 && call.redirections.map((each) => h("p", `${each.reason}${each.success ? "" : " (failed)"} to `, uri(each.target)))],
      ["Tables", call.tables_version && `version ${call.tables_version}`],
      ["ID", uri(call.id)],
    ]),
    h("div.buttons", button("Download the evidence", "evidence", call.id)),
  );
}

function rung(message, start, index) {
  const right = (message.side === "gsmr") === (message.direction === "received");
  const status = parseInt(message.label, 10);
  const tone = Number.isNaN(status) ? "request" : status >= 400 ? "bad" : "";
  const arrow = h(`span.arrow.${right ? "right" : "left"}.${tone}`, message.label);
  const lanes = Object.keys(SIDES).map((side) => h(`span.lane.${side}`, side === message.side && arrow));
  const seconds = ((Date.parse(message.time) - start) / 1000).toFixed(3);
  const direction = message.direction === "sent" ? "Sent to" : "Received from";
  const headers = h("pre", `${direction} ${message.peer} at ${message.time}\n\n${message.headers}`);
  return keyed(`${index} ${message.time}`, h("details.rung", h("summary", h("span.time", `${seconds} s`), lanes), headers));
}

function ladder(messages) {
  const start = Date.parse(messages[0]?.time);
  return [
    nothing("Select a message for its headers."),
    h("div.lanes", h("span"), h("span", "GSM-R"), h("span", "IWF"), h("span", "FRMCS")),
    messages.map((message, index) => rung(message, start, index)),
  ];
}

// The ladder has the SIP messages.
function timeline(moments) {
  const line = ({ time, text, side, area }) =>
    h("li", h("span.faint", time.slice(11, 23)), h("span", (side || area) && h("span.faint", `${[SIDES[side], area].filter(Boolean).join(" ")}: `), text));
  return h("ol.timeline", moments.filter((each) => each.event !== "sip").map(line));
}

async function drawPart(selector, path, draw) {
  const page = shown;
  const nodes = await api(`${path}/${encodeURIComponent(page.id)}`, PATIENT).then(draw, (error) => nothing(whyNot(error)));
  if (page === shown) show(selector, nodes);
}

export async function loadAudio(id) {
  const page = shown;
  try {
    const response = await request(`audio/${encodeURIComponent(id)}`, PATIENT);
    const blob = await response.blob();
    if (page !== shown) return;
    URL.revokeObjectURL(page.audio);
    page.audio = URL.createObjectURL(blob);
    const player = having({ controls: "", src: page.audio, "aria-label": "The call's audio" }, h("audio"));
    show("#audio", player, nothing(`From ${clock(response.headers.get("Audio-Start"))} UTC. GSM-R is on the left, and FRMCS on the right.`));
  } catch (error) {
    if (page === shown) show("#audio", nothing(whyNot(error)));
  }
}

export async function downloadEvidence(id) {
  const response = await request(`evidence/${encodeURIComponent(id)}`, PATIENT);
  const href = URL.createObjectURL(await response.blob());
  having({ href, download: `case-${id}.zip` }, h("a")).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

export function openCall(id) {
  URL.revokeObjectURL(shown?.audio);
  shown = id ? { id, liveAt: 0, settled: false, busy: false } : null;
  for (const selector of ["#call", "#timeline", "#ladder", "#audio"]) show(selector);
  $("#call-name").textContent = "Loading…";
}

// Follows a call until its record is there. `live` is the call, while it is in progress.
export async function followCall(live) {
  const page = shown;
  if (!page || page.settled || page.busy) return;
  page.busy = true;
  try {
    const found = live ? [] : await api(`records?${new URLSearchParams({ search: page.id, limit: 10 })}`, PATIENT);
    if (page !== shown) return;
    const call = live ?? found.find((record) => record.id === page.id);
    if (live) page.liveAt = Date.now();
    else page.settled = Boolean(call) || Date.now() > (page.liveAt ||= Date.now()) + RECORD_DUE_MS;
    if (call) drawFacts(call);
    else if (page.settled) $("#call-name").textContent = `Call ${page.id}, which has no record here`;
    if (call?.type === "message") return;
    // Listening goes into the audit log, so it is never done in a person's name unasked.
    const atOnce = page.settled && ["none", "token"].includes(person.proof);
    if (!may("audio")) show("#audio", nothing("Only an investigator may listen."));
    else if (!atOnce && (!page.audio || page.settled)) show("#audio", button(live ? "Load the audio so far" : "Load the audio", "audio", page.id));
    await Promise.all([drawPart("#timeline", "timelines", timeline), drawPart("#ladder", "ladders", ladder), atOnce && loadAudio(page.id)]);
  } catch (error) {
    if (page === shown) show("#call", nothing(whyNot(error)));
  } finally {
    page.busy = false;
  }
}
