// The text in the editor, and the last few that were replaced. They outlive the tab.

import { read, write } from "./storage.js";

const MOST = 20;

let written;

export const earlier = () => read("twinrun-drafts", []);

export function setAside(text) {
  const others = earlier().filter((each) => each.text !== text);
  if (text.trim()) write("twinrun-drafts", [{ text, time: Date.now() }, ...others].slice(0, MOST));
}

export const latest = () => (written = read("twinrun-draft", ""));

/** What another tab has written meanwhile is set aside. */
export function keep(text) {
  const there = read("twinrun-draft", "");
  if (there !== written && there !== text) setAside(there);
  write("twinrun-draft", (written = text));
}
