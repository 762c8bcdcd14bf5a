// What the buttons do. Each action gets the ID and its call, and returns what to tell the operator.

import { api, post } from "./api.js";
import { downloadEvidence, loadAudio } from "./call.js";
import { $ } from "./dom.js";
import { areaNames, nameOf } from "./words.js";

const NOTICE_MS = 10000;
let noticeTimer;

// A notice floats over the foot of the page, so it moves nothing. A failure stays until dismissed.
export function notify(text, { stays = false } = {}) {
  clearTimeout(noticeTimer);
  $("#toast").hidden = !text;
  $("#notice").textContent = text;
  if (text && !stays) noticeTimer = setTimeout(() => notify(""), NOTICE_MS + 40 * text.length);
}

function confirmed(title, subject, effect) {
  const dialog = $("#confirm");
  dialog.querySelector("h2").textContent = `${title}?`;
  dialog.querySelector(".subject").textContent = subject;
  dialog.querySelector(".effect").textContent = effect;
  dialog.querySelector("[value=yes]").textContent = title;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true });
  });
}

const named = (link) => `${link.kind === "rec" ? "Railway emergency call" : "Group call"} in ${areaNames(link)}.`;
const trace = (enabled) => api("trace", { method: "PUT", body: { enabled } });

export const ACTIONS = {
  async release(id, call) {
    if (await confirmed("Release the call", `${nameOf(call)}.`, "Both parties are cut off.")) return (await post(`calls/${id}/release`)).result;
  },
  async leave(id, link) {
    if (!(await confirmed("Take the IWF out", named(link), `${link.leaving_leaves} You can rejoin afterwards.`))) return;
    await post(`links/${id}/leave`);
    return "The IWF has left the call, and has not ended it.";
  },
  async rejoin(id, left) {
    const effect = "The IWF calls the GSM-R groups. If the call has ended there meanwhile, that raises it again.";
    if (await confirmed("Rejoin", named(left), effect)) return (await post(`links/${id}/rejoin?raise_again=${left.kind === "rec"}`)).result;
  },
  async terminate(id, link) {
    const rec = link.kind === "rec";
    const effect = `This ends the call for every participant, in GSM-R and in FRMCS${rec ? ", and cancels the emergency alert" : ""}.`;
    if (await confirmed("End for everyone", named(link), effect)) return (await post(`links/${id}/terminate?end_emergency=${rec}`)).result;
  },
  async drain() {
    if (await confirmed("Drain", "New calls are refused until you resume.", "Calls in progress go on.")) await post("drain");
  },
  async resume() {
    await post("resume");
  },
  async reload() {
    notify("Reloading…", { stays: true });
    const { tables } = await post("reload");
    return `Reloaded: ${Object.entries(tables).map(([name, rows]) => `${rows} ${name}`).join(", ")}.`;
  },
  trace: async () => `The signalling is written to ${(await trace(true)).directory}.`,
  untrace: async () => `The trace is in ${(await trace(false)).directory}.`,
  audio: loadAudio,
  evidence: downloadEvidence,
  dismiss: () => "",
};
