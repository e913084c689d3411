// The computer's page: it logs in, chooses the section, and keeps it up to date.
import { api, h, login, poll, show } from './porch.js';
import { icon } from './icons.js';
import { app, closeDialog, closeDialogs, state } from './state.js';
import { watchPictures } from './pictures.js';
import { succeeded, verdict } from './parts.js';
import { firstRun } from './firstrun.js';
import { bringBack } from './bringback.js';
import { files } from './files.js';
import { settings } from './settings.js';
import { sections as others } from './sections.js';

const sections = [others[0], files, ...others.slice(1), settings];

const find = (selector) => document.querySelector(selector);

let lockedOut; // why the page cannot be used
let entered; // the section that is shown

// Only the Porch that gave the login knows the proof. After it has ended, anyone can answer on its port.
let heldProof;
const proof = () => heldProof ?? localStorage.getItem('porch-proof');

async function load() {
  try {
    const answer = await api('/api/state');
    if (!answer.proof || answer.proof !== proof()) throw Object.assign(new Error(), { status: 401 });
    Object.assign(state, answer);
    lockedOut = null;
  } catch (error) {
    lockedOut = error.status ? 'This page has been closed.' : 'Porch does not answer here any more.';
  }
  draw();
}

function currentSection() {
  const { pair } = state.jobs;
  const isPairing = Boolean(pair) && !succeeded(pair);
  if (!state.paired || isPairing) return firstRun;
  const isRecovered = Boolean(state.status?.paused_schedule ?? pair?.result?.recovery) && !state.status?.schedule;
  return [...sections, firstRun, bringBack].find(({ id }) => `#${id}` === location.hash) ?? (isRecovered ? bringBack : sections[0]);
}

const closed = () => verdict({ level: 'warning', headline: lockedOut, detail: 'Open Porch again from its icon, or with `porch app`' });

let announced;

// Figures change all the time. Only a change in the words is worth speaking.
function announce() {
  const headline = find('.verdict h1')?.firstChild.textContent;
  if (announced && headline && headline !== announced) show(find('#announcer'), headline);
  announced = headline;
}

function draw() {
  if (!lockedOut && state.paired === undefined) return;
  const section = lockedOut ? null : currentSection();
  const arrived = section && section !== entered;
  if (arrived) {
    entered?.leave?.();
    entered = section;
    section.enter?.();
  }
  const hadFocus = document.activeElement !== document.body;
  show(find('nav'), section?.title && sections.filter(({ title }) => title)
    .map(({ id, title }) => h('a', { href: `#${id}`, 'aria-current': id === section.id && 'page' }, title)));
  show(find('main'), section ? h('div', { class: 'stack', 'data-key': section.id }, section.draw()) : closed());
  show(find('#computer'), section && state.status?.name);
  show(find('footer'), section && state.version && `Porch ${state.version}`);
  document.title = section?.title ? `${section.title} · Porch` : 'Porch';
  drawDialog(find('dialog'));
  watchPictures();
  announce();
  // The keyboard must not start again from the top when the control that it was on goes away.
  if (hadFocus && document.activeElement === document.body) (find('main [autofocus]') ?? find('main')).focus({ preventScroll: !arrived });
}

function drawDialog(dialog) {
  if (!state.dialog || lockedOut) {
    dialog.close();
    dialog.replaceChildren(); // it may hold a secret
    return;
  }
  const { title, body, kind, key } = state.dialog;
  dialog.className = kind || '';
  show(dialog, h('div', { class: 'card', 'data-key': key },
    h('header', null, h('h2', { id: 'dialog-title', tabindex: -1 }, title),
      h('button', { type: 'button', class: 'quiet', 'aria-label': 'Close', onclick: closeDialog }, icon('close'))),
    body()));
  const fresh = !dialog.open || !dialog.contains(document.activeElement);
  if (!dialog.open) dialog.showModal();
  if (fresh) (dialog.querySelector('[autofocus]') ?? dialog.querySelector('h2')).focus();
}

// The secret leaves the address bar at once, and with that the history.
async function takeLink() {
  const link = new URLSearchParams(location.hash.slice(1)).get('link');
  if (!link) return;
  history.replaceState(null, '', location.pathname);
  try {
    const answer = await api('/login', { link });
    login.token = answer.token;
    heldProof = answer.proof;
    localStorage.setItem('porch-proof', answer.proof);
  } catch {
    // An earlier login may still hold. If not, the page says what to do.
  }
}

find('dialog').addEventListener('cancel', (event) => {
  event.preventDefault();
  closeDialog();
});
addEventListener('hashchange', async () => {
  await takeLink();
  closeDialogs();
  app.refresh();
});
await takeLink();
app.draw = draw;
app.refresh = poll(load, 1000);
