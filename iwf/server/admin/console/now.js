// The view of what is in progress: RECs, peers and all other calls.

import { $, button, facts, h, having, keyed, link, nothing, show, steadyList, uri } from "./dom.js";
import * as words from "./words.js";
import { KINDS, SIDES, clock, duration, short, state, toned } from "./words.js";

const ROLES = { gsmr: "mgcf", frmcs: "mcptt_server" };

// The sides on which no peer that could carry a call answers.
export function sidesDown(peers) {
  return Object.keys(SIDES).filter((side) => {
    const own = peers.filter((peer) => peer.role === ROLES[side]);
    return own.length && own.every((peer) => peer.monitored && peer.state === "down");
  });
}

function talking({ talker }) {
  if (!talker) return "Nobody is talking";
  if (talker.side === "gsmr") return `Talking in GSM-R${talker.area ? `, ${talker.area}` : ""}`;
  const who = [talker.function, talker.user].filter(Boolean).map(short).join(", ");
  return `Talking in FRMCS${who ? `: ${who}` : ""}`;
}

function actions(call) {
  const buttons = call.type === "link"
    ? [button("Take the IWF out", "leave", call.id), button("End for everyone", "terminate", call.id, "danger")]
    : [button("Release", "release", call.id, "danger")];
  const group = h("div.buttons.actions", link("Open", words.pageOf(call), "button"), buttons);
  return having({ role: "group", "aria-label": words.nameOf(call) }, group);
}

const faults = (call) => words.standing(call).map((fault) => h("p.bad", `Not heard: ${words.faultText(fault)}`));

function recCard(rec, down) {
  const own = rec[rec.origin];
  const joined = (up, side) => {
    if (!up) return toned("bad", "not connected");
    return down.includes(side) ? toned("bad", "its peer is down") : state("connected");
  };
  const caller = [own.function, own.caller].filter(Boolean).map(short).join(", ");
  const card = h(
    "article.row.rec",
    h("h3", h("span", `REC in ${words.areaNames(rec)}`), h("span.state", duration(rec.age_s))),
    actions(rec),
    h(
      "div.body",
      h(rec.talker ? "p.talker" : "p.talker.faint", talking(rec)),
      h("div", faults(rec)),
      facts([
        [`Raised in ${SIDES[rec.origin]}`, [`${clock(rec.started)} UTC by `, uri(caller)]],
        ["FRMCS", [joined(rec.frmcs_connected, "frmcs"), " ", uri(rec.group_id)]],
        ...rec.areas.map((area) => [`GSM-R ${area.name}`, [joined(area.connected, "gsmr"), " ", uri(area.number)]]),
      ]),
    ),
  );
  return keyed(rec.id, card);
}

// The cells that a call in progress and one in the history have in common.
export function callRow(call, condition, time, buttons) {
  const [from, to] = words.parties(call);
  const level = call.emlpp === undefined ? "" : `, level\u00a0${call.emlpp}`;
  const origin = `from ${SIDES[call.origin].replace("-", "\u2011")}${level}`;
  return h(
    "div.row.call",
    h("div.kind", h(call.kind === "rec" ? "b.bad" : "b", KINDS[call.kind]), h("div.faint", origin)),
    h("div.parties", uri(from), uri(`→\u00a0${to}`)),
    h("div.condition", condition),
    h("div.time", time),
    buttons,
  );
}

function liveRow(call) {
  const unheard = words.standing(call).length > 0;
  const detail = call.type === "link" ? talking(call) : call.legs.map((leg) => leg.codec ?? "…").join(" ⇄ ");
  const condition = [state(unheard ? "unheard" : call.state), unheard ? faults(call) : h("div.faint", detail)];
  return keyed(call.id, callRow(call, condition, duration(call.age_s), actions(call)));
}

function leftRow(left) {
  const name = `The IWF was taken out of the ${left.kind === "rec" ? "REC" : "group call"} in ${words.areaNames(left)}`;
  const buttons = h("div.buttons", link("Open", words.pageOf(left), "button"), button("Rejoin", "rejoin", left.id));
  return keyed(left.id, h("div.row.left", h("div", h("strong.warn", `${name} at ${clock(left.left)} UTC.`), h("p", left.remains)), buttons));
}

function peerRow(peer) {
  const address = peer.address === peer.peer ? peer.peer : `${peer.peer} (${peer.address})`;
  const contact = peer.last_contact ? `last contact ${words.moment(peer.last_contact)} UTC` : "no contact yet";
  const trip = peer.round_trip_ms === null ? contact : `${peer.round_trip_ms} ms`;
  const failed = peer.monitored ? `${peer.why}; ${contact}` : `our last request failed: ${peer.why}; ${contact}`;
  return h(
    "div.peer",
    h("div", `${SIDES[peer.side]} `, h("span.faint", peer.role)),
    peer.monitored ? state(peer.state) : toned(peer.why ? "warn" : "faint", "not monitored"),
    uri(address),
    h("div.faint", peer.why ? failed : peer.monitored ? trip : contact),
  );
}

function matches(call, text) {
  const names = [call.id, ...words.parties(call), ...[call.gsmr, call.frmcs].flatMap(Object.values).map(short)];
  return names.some((name) => name?.toLowerCase().includes(text));
}

export function drawNow({ links, calls, peers, left }) {
  const down = sidesDown(peers);
  const oldestFirst = (list) => list.toSorted((one, other) => one.started.localeCompare(other.started));
  const recs = links.filter((each) => each.kind === "rec");
  steadyList("#recs", oldestFirst(recs).map((rec) => recCard(rec, down)), "None in progress.");
  steadyList("#left", left.map(leftRow));
  show("#peers", peers.length ? peers.map(peerRow) : nothing("No peer is configured."));
  const text = $("#filter").value.trim().toLowerCase();
  const others = [...links.filter((each) => each.kind !== "rec"), ...calls].filter((call) => matches(call, text));
  steadyList("#calls", oldestFirst(others).map(liveRow), text ? "None matches the filter." : "None.");
}
