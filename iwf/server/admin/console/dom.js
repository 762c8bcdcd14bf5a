// Drawing. Everything from the server goes into text nodes, never into markup.

import { may } from "./person.js";

export const $ = (selector) => document.querySelector(selector);

export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  element.append(...children.flat(3).filter((child) => child || child === 0));
  return element;
}

export function having(attributes, element) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

export const keyed = (key, element) => having({ "data-key": key }, element);
export const link = (label, href, style = "") => having({ href }, h(`a.${style}`, label));
export const nothing = (text) => h("p.faint", text);
export const uri = (text) => text && h("span.uri", text);

// Nothing, for an action that the person's roles do not allow.
export function button(label, action, id = "", style = "") {
  return may(action) && having({ "data-action": action, "data-id": id }, h(`button.${style}`, label));
}

export function facts(pairs) {
  return h("dl", pairs.filter(([, value]) => value).map(([name, value]) => [h("dt", name), h("dd", value)]));
}

// Changes only what differs, so that focus, selections and open details outlast a refresh.
function patch(parent, wanted) {
  const kept = new Map([...parent.childNodes].map((node, index) => [keyOf(node, index), node]));
  const nodes = wanted.map((node, index) => {
    const old = kept.get(keyOf(node, index));
    if (!old) return node;
    kept.delete(keyOf(node, index));
    update(old, node);
    return old;
  });
  for (const node of kept.values()) node.remove();
  nodes.forEach((node, index) => {
    if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index] ?? null);
  });
}

const keyOf = (node, index) => `${node.nodeName} ${node.dataset?.key ?? `#${index}`} ${node.dataset?.action}`;

function update(old, node) {
  if (node.nodeType === Node.TEXT_NODE) {
    if (old.data !== node.data) old.data = node.data;
    return;
  }
  for (const name of new Set([...old.getAttributeNames(), ...node.getAttributeNames()])) {
    const value = node.getAttribute(name);
    if (name === "open" || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
  patch(old, [...node.childNodes]);
}

export const show = (selector, ...nodes) => patch($(selector), nodes.flat(2).filter(Boolean));

// The row that the operator is pointing at, or else is in with the keyboard.
const anchor = () => $("main .row:hover") ?? document.activeElement?.closest("main .row");

// Draws, and then scrolls by as much as that has moved the operator's row or its buttons.
export function steadily(draw) {
  const row = anchor();
  const mark = $("main .row :is(a, button):hover") ?? row;
  const before = mark?.getBoundingClientRect().top;
  draw();
  if (row?.isConnected && mark.isConnected) scrollBy(0, mark.getBoundingClientRect().top - before);
}

// A list in which no row changes its place. New rows come last. One that has ended stays, without
// its actions, for as long as taking it away would move the operator's row.
export function steadyList(selector, rows, empty) {
  const row = anchor();
  const fresh = new Map(rows.map((each) => [each.dataset.key, each]));
  const wanted = [];
  for (const old of $(selector).querySelectorAll(".row")) {
    const above = row && old.compareDocumentPosition(row) & Node.DOCUMENT_POSITION_FOLLOWING;
    const stays = above || old === row || old.contains(document.activeElement);
    if (fresh.has(old.dataset.key)) wanted.push(fresh.get(old.dataset.key));
    else if (stays) wanted.push(ended(old.cloneNode(true)));
    fresh.delete(old.dataset.key);
  }
  wanted.push(...fresh.values());
  show(selector, wanted.length ? wanted : empty && nothing(empty));
}

function ended(row) {
  row.classList.add("ended");
  for (const state of row.querySelectorAll(".state")) Object.assign(state, { className: "state", textContent: "ended" });
  for (const each of row.querySelectorAll("button")) each.setAttribute("aria-disabled", "true");
  return row;
}
