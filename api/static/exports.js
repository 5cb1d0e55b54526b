// Ways to take an experiment's results elsewhere.

import { button, element, guarded } from "./dom.js";
import { request, token } from "./service.js";

/** A link cannot carry the token, so with one the page fetches the file itself. */
export function downloadLink(text, path, name) {
  const link = element("a", { className: "button", href: `v1/${path}`, download: name }, text);
  if (token()) {
    link.onclick = guarded(async () => {
      const href = URL.createObjectURL(await (await request(path)).blob());
      element("a", { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    });
  }
  return link;
}

export function copyable(text) {
  const code = element("pre", {}, text);
  const copy = button("Copy", async () => {
    getSelection().selectAllChildren(code);
    // A page that came over plain HTTP from another machine has no clipboard object.
    await (navigator.clipboard?.writeText(code.textContent) ?? document.execCommand("copy"));
  });
  return element("div", { className: "line" }, code, copy);
}

const addressOf = (path) => new URL(`v1/${path}`, location.href).href;

export function curl(path, options = "") {
  const header = token() ? '-H "Authorization: Bearer $TWINRUN_TOKEN"' : "";
  return ["curl", header, addressOf(path), options].filter(Boolean).join(" ");
}

export function commandLines(path) {
  const url = addressOf(path);
  const options = token() ? ', storage_options={"headers": {"Authorization": "Bearer " + os.environ["TWINRUN_TOKEN"]}}' : "";
  const imports = `import ${token() ? "os, " : ""}xarray as xr`;
  return [curl(`${path}/statistics`), `${imports}\nresults = xr.open_zarr("${url}/results.zarr"${options})`].map(copyable);
}
