// What the buttons do. Each action gets the ID and its call, and returns what to tell the operator.

import { api, post } from "./api.js";
import { downloadEvidence, loadAudio } from "./call.js";
import { effects } from "./effects.js";
import { confirmed, notify, reasonGiven } from "./notices.js";
import { may } from "./person.js";
import { TABLE_ACTIONS } from "./tables.js";
import { areaNames, nameOf } from "./words.js";

const named = (link) => `${link.kind === "rec" ? "Railway emergency call" : "Group call"} in ${areaNames(link)}.`;
const trace = (enabled) => api("trace", { method: "PUT", body: { enabled } });

async function reloadIfMeant(error) {
  if (!error.answer?.to_confirm?.length || !may("move")) throw error;
  notify("");
  if (!(await confirmed("Reload all the same", "The server has refused these files.", effects(error.answer), { why: true }))) throw error;
  return post(`reload?${new URLSearchParams({ confirm: true, reason: reasonGiven() })}`);
}

export const ACTIONS = {
  ...TABLE_ACTIONS,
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
    const { tables } = await post("reload").catch(reloadIfMeant);
    return `Reloaded: ${Object.entries(tables).map(([name, rows]) => `${rows} ${name}`).join(", ")}.`;
  },
  trace: async () => `The signalling is written to ${(await trace(true)).directory}.`,
  untrace: async () => `The trace is in ${(await trace(false)).directory}.`,
  audio: loadAudio,
  evidence: downloadEvidence,
  signOut() {
    sessionStorage.removeItem("token");
    location.reload(); // so that nothing of this person's stays on the page
  },
  dismiss: () => "",
};
