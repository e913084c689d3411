// The first run: pairing with the gateway, for a new backup or to get one back.
import { api, h } from './porch.js';
import { icon } from './icons.js';
import { post, redraw, state } from './state.js';
import { button, callout, card, field, form, jobReport, note, row, stopJob } from './parts.js';
import { sheet } from './sheet.js';

// What the person has said so far. purpose is 'new' or 'back'.
let answers = {};

function answer(more) {
  Object.assign(answers, more);
  redraw();
}

async function startAgain() {
  if (state.jobs.pair) await stopJob('pair');
  answers = {};
  if (state.paired) location.hash = 'home';
  redraw();
}

const screen = (key, title, ...body) => h('div', { class: 'stack medium', 'data-key': key }, card(key, title, null, body));

const choice = (purpose, picture, title, text) =>
  h('button', { type: 'button', class: 'choice', 'aria-label': title, 'aria-describedby': `about-${purpose}`, onclick: () => answer({ purpose }) },
    icon(picture), h('strong', null, title), h('span', { id: `about-${purpose}` }, text));

const welcome = () => [
  h('section', { class: 'verdict setup', 'data-key': 'welcome' }, icon('setup'),
    h('div', null, h('h1', null, 'Welcome to Porch.', h('span', null, 'Is this a new backup, or are you getting one back?')))),
  h('div', { class: 'columns' },
    choice('new', 'computer', 'Start a new backup', 'This computer has not been backed up with Porch before.'),
    choice('back', 'home', 'Get a backup back', 'After a fire, a theft or a lost computer. You need the 24 words of your recovery sheet.')),
];

async function greet({ code, gateway }) {
  const found = await api('/api/greet', { code, gateway });
  if (!found.found) {
    answer({ unfound: true });
    throw new Error(gateway
      ? 'No gateway answers at that address. Check it, and that this computer is on the home network.'
      : 'The gateway was not found. Check that this computer is on the home network, or type the router’s address.');
  }
  answer({ code, gateway, found });
}

const askCode = () => screen('code', 'Find the gateway',
  h('p', null, 'On your router’s Porch page, choose “Pair a computer”. It shows a code, which lasts an hour.'),
  form('code', greet, [
    field('Pairing code', { name: 'code', class: 'code', required: true, autofocus: true, autocapitalize: 'characters' }),
    h('details', { open: answers.unfound }, h('summary', null, 'If it cannot be found'),
      field('The router’s address', { name: 'gateway', placeholder: '192.168.1.1' })),
  ], 'Continue', button('Back', startAgain)));

const pairing = () => ({ code: answers.code, gateway: answers.gateway });

function askName() {
  const { claimed, fingerprint, computers, name } = answers.found;
  const submit = (typed) => post('/api/setup', { ...pairing(), name: typed.name, fingerprint });
  return screen('name', claimed ? 'Join your home' : 'Start a new home',
    claimed
      ? [h('p', null, 'This gateway belongs to the home with the fingerprint'), h('code', { class: 'secret' }, fingerprint),
        h('p', null, 'It must be the one on your recovery sheet. If it is not, stop: somebody else’s words would open this computer’s backups.'),
        computers.length > 0 && note(`The home has backups of ${computers.join(', ')}. If this computer replaces one of them, get that backup back instead.`)]
      : h('p', null, 'This gateway is empty. If it replaces one that you have lost, get your backup back instead: a new home cannot open the old one’s backups.'),
    form('name', submit, field('A name for this computer', { name: 'name', value: name, required: true, autofocus: true }),
      claimed ? 'It matches, join' : 'Continue', button('Get a backup back', () => answer({ purpose: 'back' }))));
}

function showSheet(made) {
  if (!answers.checking) {
    return h('div', { class: 'stack medium', 'data-key': 'show-sheet' },
      callout('warning', h('strong', null, 'Print this sheet, or copy the words by hand. '), 'They are shown only now. After a fire, nothing else opens your backups.'),
      sheet(made),
      row(button('Print', () => print(), 'primary'), button('I have my copy', () => answer({ checking: true })), button('Cancel', startAgain, 'quiet')));
  }
  const submit = (typed) => post('/api/setup/confirm', { words: made.check.map((n) => typed[`word${n}`]) });
  return screen('check', 'Check your copy',
    h('p', null, 'To be sure that it can be read, type these words from your copy.'),
    form('check', submit, made.check.map((n, i) => field(`Word ${n}`, { name: `word${n}`, required: true, autofocus: i === 0, autocapitalize: 'none' })),
      'Check', button('Show the sheet again', () => answer({ checking: false }))));
}

async function recover(more) {
  Object.assign(answers, more);
  await post('/api/recover', { ...pairing(), words: answers.words, ticket: answers.ticket, name: answers.name });
  history.replaceState(null, '', location.pathname);
}

function askWords(job) {
  const { needs_ticket: needsTicket, claimed, computers } = answers.found;
  const submit = ({ words, ticket, name }) => recover({ words, ticket, name });
  const names = job?.result?.computers ?? computers;
  const ticketHint = needsTicket
    ? 'From the sheet, or a new one that a friend makes with “Invite a home” on their router’s page. If you were never in a circle, type none.'
    : 'Needed only if this gateway has not joined the circle that has your backup.';
  return screen('words', 'Get your backup back',
    form('words', submit, [
      field('The 24 words', { name: 'words', rows: 4, required: true, autofocus: true, autocapitalize: 'none' }, 'In order. The first four letters of each are enough.'),
      !claimed && field('A ticket of your circle', { name: 'ticket', rows: 3 }, ticketHint),
      (names.length > 1 || job?.result?.computers) && h('label', { 'data-key': 'name' }, 'Which computer does this one replace?',
        h('select', { name: 'name', required: true }, h('option', { value: '' }, 'Choose…'), names.map((name) => h('option', null, name)))),
      job?.result?.computers ? callout('info', 'This home has several computers. Choose one above.') : job && jobReport(job),
    ], 'Find my backup', button(job?.running ? 'Stop' : 'Back', job?.running ? () => stopJob('pair') : startAgain)));
}

function showJob(job) {
  return screen('pairing', job.running ? 'Pairing…' : 'This computer is not paired',
    jobReport(job),
    job.result?.void && callout('warning', 'The words that were shown do not count. Destroy any copy of them.'),
    job.result?.keep_sheet && callout('warning', h('strong', null, 'Keep the sheet. '), 'Its words may be your home’s already. Start again, and Porch says whether they are.'),
    row(button(job.running ? 'Stop' : 'Start again', startAgain, !job.running && 'primary')));
}

function draw() {
  const job = state.jobs.pair;
  const pending = job && (job.running || job.error || job.stopped) ? job : null;
  if (pending?.result?.sheet) return showSheet(pending.result.sheet);
  if (answers.purpose === 'back' && answers.found) return askWords(pending?.result?.recovery ? pending : null);
  if (pending) return showJob(pending);
  if (!answers.purpose) return welcome();
  return answers.found ? askName() : askCode();
}

export const firstRun = {
  id: 'recover',
  draw,
  enter() {
    answers = state.paired ? { purpose: 'back' } : {};
  },
  leave() {
    answers = {}; // it may hold the words
  },
};
