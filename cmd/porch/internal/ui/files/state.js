// What the page knows. A section keeps its own state in its module, and calls
// redraw after changing it.
import { api } from './porch.js';

// state is the answer of /api/state, with the open dialog.
export const state = { jobs: {}, dialog: null };

// app is filled in by app.js.
export const app = { draw() {}, async refresh() {} };

export const redraw = () => app.draw();

// post calls a route that changes something, and shows the outcome at once.
export async function post(path, body = {}) {
  const answer = await api(path, body);
  await app.refresh();
  return answer;
}

let dialogs = 0;

// openDialog shows what body returns, afresh at each redraw. Closing it returns
// to the dialog that it was opened over, if there was one.
export function openDialog(title, body, kind) {
  state.dialog = { title, body, kind, key: ++dialogs, under: state.dialog };
  redraw();
}

export function closeDialog() {
  state.dialog = state.dialog?.under ?? null;
  redraw();
}

export function closeDialogs() {
  state.dialog = null;
  redraw();
}

// loader holds the answer of a route, with loading and error. An answer that a
// later call has overtaken is dropped.
export function loader(path) {
  let latest = 0;
  const self = {
    value: null,
    loading: false,
    error: null,
    async load(body = {}) {
      const mine = ++latest;
      Object.assign(self, { loading: true, error: null });
      redraw();
      const outcome = await api(path, body).then((value) => ({ value }), (error) => ({ error: error.message }));
      if (mine !== latest) return false;
      Object.assign(self, outcome, { loading: false });
      redraw();
      return !self.error;
    },
    clear() {
      latest++;
      Object.assign(self, { value: null, loading: false, error: null });
    },
  };
  return self;
}
