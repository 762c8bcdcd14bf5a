// What the operator is told, and asked, on top of every view.

import { $ } from "./dom.js";

const NOTICE_MS = 10000;
let noticeTimer;

// A notice floats over the foot of the page, so it moves nothing. A failure stays until dismissed.
export function notify(text, { stays = false } = {}) {
  clearTimeout(noticeTimer);
  $("#toast").hidden = !text;
  $("#notice").textContent = text;
  if (text && !stays) noticeTimer = setTimeout(() => notify(""), NOTICE_MS + 40 * text.length);
}

// `effect` is text or nodes. With `why`, it asks for a reason, which `reasonGiven` then has.
export function confirmed(title, subject, effect, { why = false } = {}) {
  const dialog = $("#confirm");
  dialog.querySelector("h2").textContent = `${title}?`;
  dialog.querySelector(".subject").textContent = subject;
  dialog.querySelector(".effect").replaceChildren(...[effect].flat(3).filter(Boolean));
  dialog.querySelector("label").hidden = !why;
  dialog.querySelector("input").value = "";
  dialog.querySelector("[value=yes]").textContent = title;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true });
  });
}

export const reasonGiven = () => $("#confirm input").value;
