// The fleet console: it only looks. Changes go through the commands or the API.
import { api, h, login, poll, show } from './porch.js';
import { fleetView, homesView } from './views.js';

const [main, session, footer] = ['main', 'session', 'footer'].map((id) => document.getElementById(id));
const search = { q: '', state: '', after: 0 };
let refresh;

function find(change) {
  Object.assign(search, { after: 0 }, change);
  clearTimeout(find.timer);
  find.timer = setTimeout(refresh, 200);
}

function signIn(token) {
  login.token = token;
  refresh();
}

function askForToken(refusal) {
  const submit = (event) => {
    event.preventDefault();
    signIn(event.target.elements.token.value.trim());
  };
  show(session);
  show(footer);
  show(main, h('form', { class: 'card narrow', onsubmit: submit },
    h('h2', null, 'Sign in'),
    h('label', null, 'Admin token',
      h('input', { name: 'token', type: 'password', autocomplete: 'current-password', required: true, pattern: '\\s*[!-~]+\\s*' }),
      h('span', { class: 'note' }, h('code', null, 'porch-coordinator token'), ' prints it.')),
    h('p', { class: 'callout failure', role: 'alert' }, refusal),
    h('button', { class: 'primary' }, 'Sign in')));
}

let last;

async function load() {
  if (!login.token) return askForToken(load.refusal);
  let trouble;
  try {
    last = await Promise.all([
      api('api/v1/status'),
      api('api/v1/homes?state=at_risk&limit=10'),
      api(`api/v1/homes?${new URLSearchParams({ ...search, limit: 50 })}`),
    ]);
    load.refusal = '';
  } catch (error) {
    if (error.status === 401) {
      login.token = null;
      return askForToken((load.refusal = 'That is not the admin token.'));
    }
    trouble = error.message;
  }
  const [fleet, risky, homes] = last ?? [];
  show(session, h('button', { class: 'quiet', onclick: () => signIn(null) }, 'Sign out'));
  show(main, fleetView(fleet, risky, trouble), homes && homesView(homes, search, find));
  return show(footer, fleet && `Circle ${fleet.circle.slice(0, 12)} · porch-coordinator ${fleet.version}`);
}

refresh = poll(load, 5000);
