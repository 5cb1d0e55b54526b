// What the user chose to see is kept in the address, as in #/experiments/ID?point=3&member=1.
// So a reload, the Back button and a pasted link all show it again.

import { query } from "./dom.js";

/** The part of the address that names a view, without the choices. */
export const viewPath = () => location.hash.split("?")[0];

/** The choices of these names, as text. One that the address lacks is empty. */
export function readChoices(names) {
  const given = new URLSearchParams(location.hash.slice(viewPath().length));
  return Object.fromEntries(names.map((name) => [name, given.get(name) ?? ""]));
}

/** Adds a step to the browser's history, without a `hashchange` event. An empty value removes its choice. */
export function writeChoices(changes) {
  const given = Object.fromEntries(new URLSearchParams(location.hash.slice(viewPath().length)));
  const choices = query({ ...given, ...changes }).toString();
  const address = choices ? `${viewPath()}?${choices}` : viewPath();
  if (address !== location.hash) history.pushState(null, "", address);
}
