// The box in which a spec is typed. It is CodeMirror, without a binding for Tab, so Tab leaves the box.

import * as cm from "./vendor.js";

const setMarks = cm.StateEffect.define();
const MARK = cm.Decoration.mark({ tagName: "mark" });
const FAULTY = new (class extends cm.GutterMarker {
  elementClass = "faulty";
})();

/** The marks move with the text, until the next check replaces them. */
const marks = cm.StateField.define({
  create: () => cm.Decoration.none,
  update: (old, { effects, changes }) => effects.find((effect) => effect.is(setMarks))?.value ?? old.map(changes),
  provide: (field) => cm.EditorView.decorations.from(field),
});

const markedNumbers = cm.gutterLineClass.compute([marks], (state) => {
  const starts = new Set();
  state.field(marks).between(0, state.doc.length, (from) => void starts.add(state.doc.lineAt(from).from));
  return cm.Decoration.set([...starts].map((start) => FAULTY.range(start)), true);
});

/** The one stretch in which two texts differ. Changing no more than that keeps the cursor in its place. */
function difference(before, after) {
  const shorter = Math.min(before.length, after.length);
  let head = 0;
  while (head < shorter && before[head] === after[head]) head += 1;
  let tail = 0;
  while (head + tail < shorter && before.at(-1 - tail) === after.at(-1 - tail)) tail += 1;
  return { from: head, to: before.length - tail, insert: after.slice(head, after.length - tail) };
}

/** A place is a pair of offsets into `text`, whose lines always end in "\n". */
export class CodeBox {
  #view;
  #extensions;

  constructor(parent, { changed, moved }) {
    this.#extensions = [
      cm.yamlLanguage,
      cm.syntaxHighlighting(cm.classHighlighter),
      cm.bracketMatching(),
      cm.lineNumbers(),
      cm.history(),
      cm.keymap.of([...cm.defaultKeymap, ...cm.historyKeymap]),
      marks,
      markedNumbers,
      cm.EditorView.lineWrapping,
      cm.EditorView.contentAttributes.compute([marks], (state) => ({
        "aria-labelledby": "spec-label",
        "aria-describedby": "verdict",
        "aria-invalid": String(state.field(marks).size > 0),
      })),
      // A dropped file is for the form to upload. CodeMirror would paste its text.
      cm.EditorView.domEventHandlers({ drop: (event) => event.dataTransfer.files.length > 0 }),
      cm.EditorView.updateListener.of((update) => {
        if (update.docChanged) changed();
        const isByPointer = update.transactions.some((each) => each.isUserEvent("select.pointer"));
        if (update.docChanged || update.selectionSet) moved(isByPointer);
      }),
    ];
    this.#view = new cm.EditorView({ parent, extensions: this.#extensions });
  }

  get text() {
    return this.#view.state.doc.toString();
  }

  get cursor() {
    return this.#view.state.selection.main.head;
  }

  /** Another text, with nothing to undo. */
  load(doc) {
    this.#view.setState(cm.EditorState.create({ doc, extensions: this.#extensions }));
    this.#view.scrollDOM.scrollTop = 0;
  }

  /** As one step of Undo. */
  replace(text) {
    const changes = difference(this.text, text);
    this.#view.dispatch({ changes, annotations: cm.isolateHistory.of("full") });
  }

  mark(places) {
    const ranges = places.filter(([from, to]) => from < to).map(([from, to]) => MARK.range(from, to));
    this.#view.dispatch({ effects: setMarks.of(cm.Decoration.set(ranges, true)) });
  }

  select([anchor, head]) {
    this.#view.dispatch({ selection: { anchor, head }, scrollIntoView: true });
    this.focus();
  }

  /** While the user types, scrolls an element into view, unless that would hide the cursor. */
  reveal(node) {
    if (!this.#view.hasFocus || node.getBoundingClientRect().bottom <= innerHeight) return;
    node.scrollIntoView({ block: "nearest" });
    this.#view.dispatch({ scrollIntoView: true });
  }

  focus() {
    this.#view.focus();
  }

  undo() {
    cm.undo(this.#view);
  }

  redo() {
    cm.redo(this.#view);
  }
}
