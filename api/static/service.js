// Calls to the service, with the token if it wants one.

import { $ } from "./dom.js";

export const token = () => sessionStorage.getItem("twinrun-token");

let asking = null;

function askForToken() {
  asking ??= new Promise((resolve) => {
    $("#wrong").hidden = !token();
    $("#login").onclose = () => {
      sessionStorage.setItem("twinrun-token", $("#token").validity.valid ? $("#token").value.trim() : "");
      $("#token").value = "";
      asking = null;
      resolve();
    };
    $("#login").showModal();
  });
  return asking;
}

/** A refusal throws an error with the `status` and the `errors` of its problem document. */
export async function request(path, { type, ...options } = {}) {
  const sent = token();
  const headers = { ...(sent && { Authorization: `Bearer ${sent}` }), ...(type && { "Content-Type": type }) };
  const response = await fetch(`v1/${path}`, { ...options, headers }).catch(() => null);
  const problem = response?.ok ? {} : await response?.json().catch(() => null);
  $("#unreachable").hidden = Boolean(problem);
  if (!problem) throw new Error("The service is unreachable.");
  if (response.status === 401) {
    if (sent === token()) await askForToken();
    return request(path, { type, ...options });
  }
  if (!response.ok) throw Object.assign(new Error(problem.detail), problem);
  return response;
}

export const get = async (path) => (await request(path)).json();

export async function post(path, body, type = "application/yaml") {
  return (await request(path, { method: "POST", body, type })).json();
}

/** Calls `refresh` every second until the signal is aborted. */
export async function poll(refresh, signal) {
  while (!signal.aborted) {
    await refresh().catch((error) => console.warn(error.message));
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}
