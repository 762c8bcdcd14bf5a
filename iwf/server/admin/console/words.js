// How calls, parties and states are named in every view.

import { h } from "./dom.js";

export const SIDES = { gsmr: "GSM-R", frmcs: "FRMCS" };
export const KINDS = {
  rec: "REC", private: "Private call", group: "Group call", broadcast: "Broadcast", text: "Text", report: "Report",
};
export const OUTCOMES = ["completed", "unheard", "dropped", "failed", "refused", "unanswered", "cancelled", "handed_over"];
const TONES = {
  good: ["serving", "up", "connected", "completed"],
  warn: ["starting", "draining", "stopping", "setting_up", "held", "refused", "unanswered"],
  bad: ["down", "repairing", "dropped", "failed", "unheard"],
};

export const spelt = (word) => (word === "unheard" ? "not heard" : word.replace("_", " "));
export const toned = (tone, text) => h(`b.state.${tone}`, text);
export const state = (word) => toned(Object.keys(TONES).find((tone) => TONES[tone].includes(word)) ?? "faint", spelt(word));
export const clock = (time) => time.slice(11, 19);
export const moment = (time) => `${time.slice(0, 10)} ${clock(time)}`;
export const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function duration(seconds) {
  const days = Math.floor(seconds / 86400);
  const rest = new Date(seconds * 1000).toISOString().slice(11, 19);
  return days ? `${days} d ${rest}` : rest.replace(/^00:/, "");
}

// A number without its domain, and an alias with its spaces. A call's own page has whole addresses.
export function short(address) {
  const number = /^(?:sips?|tel):(\+?[0-9]+)(?:$|.*;user=(?:phone|gsmr))/.exec(address ?? "");
  const name = address?.replace(/^sips?:/, "");
  try {
    return number?.[1] ?? (name && decodeURIComponent(name));
  } catch {
    return name;
  }
}

export function areaNames(link) {
  const names = [...(link.area_names?.length ? link.area_names : link.areas), ...(link.unknown_areas ?? [])];
  const more = names.length > 4 ? ` and ${names.length - 3} more` : "";
  return names.slice(0, more ? 3 : 4).map((area) => area.name ?? area).join(", ") + more;
}

// Who calls whom. In a private call these are the parties of now, or of its end.
export function parties(call) {
  const own = call[call.origin];
  const from = own.function ?? own.caller;
  if (call.type === "link") return [short(from) ?? "unknown", areaNames(call) || short(own.called) || "no area"];
  const target = call.redirections?.findLast((each) => each.success)?.target;
  const first = call.origin === "frmcs" ? [call.frmcs.caller] : [call.frmcs.called, call.frmcs.connected];
  const now = call.parties?.frmcs ?? target;
  const other = first.includes(now) ? null : now;
  const ends = call.origin === "gsmr" ? [from, other ?? call.frmcs.called ?? own.called] : [other ?? from, own.called];
  return ends.map((address) => short(address) ?? "unknown");
}

export function nameOf(call) {
  const [from, to] = parties(call);
  return `${KINDS[call.kind]} from ${from} ${call.type === "link" ? "in" : "to"} ${to}`;
}

export const faultText = (fault) => `${fault.area && !fault.why.includes(fault.area) ? `${fault.area}: ` : ""}${fault.why}`;
export const standing = (call) => (call.faults ?? []).filter((fault) => !fault.until);
export const pageOf = (call) => `#call?${new URLSearchParams({ id: call.id })}`;
