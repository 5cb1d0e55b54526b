// What a key means, from the spec's JSON Schema.

let loading;

export const schema = () => (loading ??= fetch("schema.json").then((answer) => answer.json()).catch(() => (loading = null)));

/** Every section that can lie at or below this part of the schema. */
function sections(part, definitions, found = new Set()) {
  for (const [, name] of JSON.stringify(part ?? {}).matchAll(/#\/\$defs\/(\w+)/g)) {
    if (!found.has(definitions[name])) sections(definitions[name], definitions, found.add(definitions[name]));
  }
  return [...found];
}

/** Of several sections that have the key, those that the text names come first. */
export async function help({ key, section }, text) {
  const whole = await schema();
  if (!whole) return "";
  const tag = ({ properties }) => (properties.name ?? properties.kind)?.const;
  const isNamed = (each) => new RegExp(`(name|kind)"?: *"?${tag(each)}\\b`).test(text);
  const inner = sections(whole.properties[section], whole.$defs).filter(({ properties }) => properties?.[key]);
  const anywhere = inner.length || section === key ? inner : sections(whole, whole.$defs).filter(({ properties }) => properties?.[key]);
  const owner = section === key ? whole : (anywhere.find(isNamed) ?? anywhere[0] ?? whole);
  const about = owner.properties[key];
  const meaning = about?.const ? `${owner.description?.split("\n\n")[0] ?? ""} The choices: ${anywhere.map(tag).join(", ")}.` : about?.description;
  const usual = ["number", "string", "boolean"].includes(typeof about?.default) && !about.const ? ` The default is ${about.default}.` : "";
  return meaning ? `${key}: ${meaning.replaceAll("`", "")}${usual}` : "";
}
