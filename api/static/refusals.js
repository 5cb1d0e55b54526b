// The service's refusal of what was entered in a field, shown beside that field.

let count = 0;

/** Removes the messages of all fields in `group`, which is a form or a part of one. */
export function clearRefusal(group) {
  for (const field of group.querySelectorAll("input[aria-invalid]")) {
    document.getElementById(field.getAttribute("aria-describedby"))?.remove();
    field.removeAttribute("aria-describedby");
    field.removeAttribute("aria-invalid");
  }
}

/** The page scrolls to the message only if the user is working in that field's row. */
export function showRefusal(field, message) {
  const label = field.closest("label") ?? field;
  const note = document.getElementById(field.getAttribute("aria-describedby")) ?? document.createElement("p");
  count += 1;
  Object.assign(note, { id: `refusal-${count}`, className: "error refusal", role: "alert", textContent: message });
  field.setAttribute("aria-describedby", note.id);
  field.setAttribute("aria-invalid", "true");
  label.after(note);
  if (label.parentNode.contains(document.activeElement)) note.scrollIntoView({ block: "nearest" });
}

/** Shows an error beside the field of `form` that it names. The answer says whether the form has that field. */
export function blame(form, error) {
  const names = (error.errors ?? []).map(({ field }) => field);
  const fields = [...form.querySelectorAll("input")];
  const field = fields.find(({ id, name }) => names.includes(name || id));
  if (field) showRefusal(field, error.message);
  return Boolean(field);
}
