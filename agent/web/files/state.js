// All that the page knows. Views are functions of it, and are all drawn again
// after every change.
import { api, login } from './porch.js';

export const state = {
  summary: null, // for a guest
  status: null, // after login
  events: [],
  history: null,
  doctor: {}, // whether it is running, or how it failed
  silent: false, // the gateway does not answer
  link: null, // the secret of a one-time link
  dialog: null,
  forms: {},
  shown: {}, // which long lists are unfolded
  week: false,
  search: '',
};

// app.js fills these in.
export const app = { draw() {}, refresh() {} };

export function change(changes) {
  Object.assign(state, changes);
  app.draw();
}

let failures = 0;
let historyAt = -Infinity;

export async function load() {
  const { token } = login;
  try {
    if (!token) {
      historyAt = -Infinity;
      Object.assign(state, { summary: await api('api/v1/summary'), status: null, doctor: {}, dialog: null });
    } else {
      const [status, events] = await Promise.all([api('api/v1/status'), api('api/v1/events')]);
      // The chart's last step grows, so it is read often only while data flows.
      if (performance.now() - historyAt > (status.wan.send_rate > 10_000 ? 5_000 : 60_000)) {
        state.history = await api('api/v1/history');
        historyAt = performance.now();
      }
      Object.assign(state, { status, events });
    }
    failures = 0;
  } catch (error) {
    if (error.status === 401 && token) {
      if (login.token === token) login.token = null;
      return load();
    }
    failures++;
  }
  // One lost answer is Wi-Fi. After two, the old sentence may no longer be true.
  change({ silent: failures > (state.status || state.summary ? 1 : 0) });
}

let examinedAt = -Infinity;

// The checks come with each status. Only their calls to other homes have to be asked for.
export function examineIfDue(s) {
  if (s.checks?.doctor_due && !state.doctor.running && performance.now() - examinedAt > 5_000) examine();
}

export async function examine() {
  change({ doctor: { running: true } });
  const error = await api('api/v1/doctor', {}).then(() => null, (failure) => failure.message);
  examinedAt = performance.now();
  await app.refresh();
  change({ doctor: { error } });
}
