// The status page: it chooses what to show, and keeps it up to date.
import { h, login, poll, show } from './porch.js';
import { icon } from './icons.js';
import { app, change, examineIfDue, load, state } from './state.js';
import { button } from './parts.js';
import { changePassword, gate, logOut } from './account.js';
import { rename } from './actions.js';
import { reset } from './reset.js';
import { concerns, headline, verdict } from './verdict.js';
import { firstRun } from './setup.js';
import { devices } from './devices.js';
import { circle } from './circle.js';
import { upload } from './upload.js';
import { checks, events, storage, underWay } from './gateway.js';

const find = (selector) => document.querySelector(selector);
const columns = (key, ...cards) => h('div', { class: 'columns', 'data-key': key }, cards);
const stack = (...cards) => h('div', { class: 'stack' }, cards);

function sections(s) {
  const starting = s.level === 'setup';
  return [
    starting && firstRun(s),
    concerns(s),
    underWay(s),
    (s.vaults.length > 0 || s.circle.key || !starting) && [
      columns('backups', stack(devices(s), upload(s)), circle(s)),
      columns('gateway', stack(storage(s), events(s)), checks(s)),
    ],
  ];
}

const silence = { level: 'warning', summary: 'The gateway does not answer. Check that it is on, and that you are on the home network.' };
let announced;

function draw() {
  const s = !state.silent && !state.link && state.status;
  const news = state.silent ? silence : state.status ?? state.summary;
  if (!news) return;
  show(find('main'), verdict(news, s), s ? sections(s) : !state.silent && gate());
  show(find('#home'), s && s.gateway.name);
  show(find('#account'), s && button('Log out', logOut, 'quiet'));
  show(find('footer'), s && [h('div', { class: 'row' },
    button('Change the password', changePassword, 'quiet'), button('Name this home', rename, 'quiet'), button('Reset this gateway', reset, 'quiet')),
  h('p', null, `Porch ${s.version}`)]);
  document.title = `${headline(news.summary)[0]} · Porch`;
  // Figures change all the time. Only a change in the words is worth speaking.
  const gist = news.summary.replace(/[\d.]+\s\w?B/g, '');
  if (announced && gist !== announced) show(find('#announcer'), news.summary);
  announced = gist;
  drawDialog(find('dialog'));
  if (s && find('#checks')) examineIfDue(s);
}

function drawDialog(dialog) {
  if (!state.dialog || !state.status) {
    dialog.close();
    dialog.replaceChildren(); // it may hold a secret
    return;
  }
  const { title, body, step } = state.dialog;
  show(dialog, h('div', { class: 'card', 'data-key': step },
    h('header', null, h('h2', { id: 'dialog-title', tabindex: -1 }, title),
      h('button', { type: 'button', class: 'quiet', 'aria-label': 'Close', onclick: () => change({ dialog: null }) }, icon('close'))),
    body(state.status)));
  const fresh = !dialog.open || !dialog.contains(document.activeElement);
  if (!dialog.open) dialog.showModal();
  if (fresh) (dialog.querySelector('[autofocus]') ?? dialog.querySelector('h2')).focus();
}

// The secret leaves the address bar at once, and with that the history.
function takeLink() {
  const link = new URLSearchParams(location.hash.slice(1)).get('link');
  if (!link) return;
  history.replaceState(null, '', location.pathname);
  change({ link, forms: {} });
}

for (const type of ['cancel', 'close']) {
  find('dialog').addEventListener(type, ({ target }) => (type === 'cancel' || !target.open) && change({ dialog: null }));
}
addEventListener('hashchange', takeLink);
addEventListener('storage', () => login.token || app.refresh());
takeLink();
app.draw = draw;
app.refresh = poll(load, 1500);
