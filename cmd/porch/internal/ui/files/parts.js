// The pieces that the sections are built from.
import { count, h, sentence, size } from './porch.js';
import { icon } from './icons.js';
import { closeDialog, openDialog, post, redraw, state } from './state.js';

export const note = (...text) => h('p', { class: 'note' }, text);

export const row = (...children) => h('div', { class: 'row' }, children);

// filename keeps a name's own direction from reordering the text around it.
export const filename = (text) => h('bdi', null, text);

// The program's messages name the commands that help. Here the page has a way of its own.
const onThePage = [
  [/, or none with --exclude-file=|; use --overwrite, or another folder/g, ''],
  [/`porch status` says more\./g, ''],
  [/(run )?`porchd pair`( on (it|this one|the router))?/g, 'get a new code on the router’s Porch page'],
  [/`porchd invite`( or `porch-coordinator invite`)?/g, '“Invite a home” on a friend’s router'],
  [/a new gateway needs --circle with any ticket/g, 'a new gateway needs any ticket'],
  [/give --circle none/g, 'give the word none as the ticket'],
  [/another --name/g, 'another name'],
  [/(with|use) `porch recover`/g, '$1 “Get a backup back”'],
  [/`porch schedule FOLDER(\.\.\.)?`/g, 'Folders, in Settings'],
  [/(restore (it|them) |into a folder )with --to/g, '$1with “Save elsewhere”'],
  [/the same command goes on/g, 'starting it again goes on'],
];

// prose shows a message of the program's, with any `commands` as code.
export function prose(text) {
  const message = sentence(onThePage.reduce((result, [pattern, words]) => result.replace(pattern, words), text).trim());
  return message.split('`').map((part, i) => (i % 2 ? h('code', null, part) : part));
}

export const verdict = ({ level, headline, detail }, ...body) =>
  h('section', { class: `verdict ${level}`, 'data-key': 'verdict' }, icon(level),
    h('div', null, h('h1', null, headline, ' ', detail && h('span', null, prose(detail))), body));

export const card = (key, title, actions, ...body) =>
  h('section', { class: 'card', id: key, 'data-key': key }, h('header', null, h('h2', null, title), actions && row(actions)), body);

// item is a line with the icon of a level: ok, busy, info, warning or failure.
export const item = (level, ...body) => h('div', { class: `item ${level}` }, icon(level), h('div', null, body));

export const callout = (level, ...body) => h('div', { class: `callout ${level}`, 'data-key': level }, item(level, body));

export const failure = (text) => h('div', { role: 'alert', 'data-key': 'failure' }, text && callout('failure', prose(text)));

export const when = (time) => new Date(time).toLocaleString('en-GB', { dateStyle: 'medium', timeStyle: 'short' });

export function showError(error) {
  if (!(error instanceof Error) || error instanceof TypeError) throw error;
  openDialog('That did not work', () => [failure(error.message), row(button('Close', closeDialog))]);
}

// button runs action, which may be async. If that fails, a dialog says why.
// kind is primary, danger or quiet; name is for a label that several buttons share.
export function button(label, action, kind, name) {
  const onclick = async () => {
    try {
      await action();
    } catch (error) {
      showError(error);
    }
  };
  return h('button', { type: 'button', class: kind, 'aria-label': name, 'data-key': name ?? label, onclick }, label);
}

export const field = (label, attributes, hint) =>
  h('label', { 'data-key': attributes.name }, label, hint && h('span', { class: 'note' }, hint),
    h(attributes.rows ? 'textarea' : 'input', { autocomplete: 'off', spellcheck: 'false', ...attributes }));

export const checkbox = (key, checked, change, ...label) =>
  h('label', { class: 'check', 'data-key': key },
    h('input', { type: 'checkbox', checked, oninput: ({ target }) => { change(target.checked); redraw(); } }), label);

export const radio = (name, key, checked, choose, ...label) =>
  h('label', { class: 'check', 'data-key': key },
    h('input', { type: 'radio', name, checked, oninput: () => { choose(); redraw(); } }), label);

const forms = {};

// form calls submit with its fields by name. It shows the error of a submit that fails.
export function form(key, submit, fields, label, ...otherButtons) {
  const self = (forms[key] ??= {});
  async function onsubmit(event) {
    event.preventDefault();
    if (self.busy) return;
    const values = Object.fromEntries(new FormData(event.target));
    Object.assign(self, { busy: true, error: null });
    redraw();
    try {
      await submit(values);
    } catch (error) {
      Object.assign(self, { error: error.message, element: event.target });
    }
    self.busy = false;
    redraw();
  }
  return h('form', { 'data-key': key, onsubmit }, fields, failure(self.element?.isConnected && self.error),
    row(h('button', { class: 'primary', 'aria-disabled': self.busy && 'true' }, label), otherButtons));
}

export function progressBar(done, total, detail) {
  const share = total > 0 ? Math.min(1, done / total) : 0;
  const amount = total > 0 ? `${size(done)} of ${size(Math.max(done, total))}` : done > 0 && size(done);
  return h('div', { class: 'measure busy', 'data-key': 'progress' },
    total > 0 && h('div', { class: 'bar', role: 'progressbar', 'aria-label': 'Progress', 'aria-valuenow': Math.floor(share * 100) },
      h('i', { class: 'solid', style: `flex-grow: ${share}` }), share < 1 && h('i', { class: 'empty', style: `flex-grow: ${1 - share}` })),
    note([amount, detail].filter(Boolean).join(' · ')));
}

// stopJob stops a job that runs, and dismisses one that has ended.
export const stopJob = (kind) => post(`/api/jobs/${kind}/stop`);

export const succeeded = (job) => Boolean(job) && !job.running && !job.error && !job.stopped;

// jobReport shows a job's progress, what it waits for, and all that it has had to say.
export function jobReport(job) {
  const unnamed = (job.problem_count ?? 0) - (job.problems?.length ?? 0);
  return [
    job.running && progressBar(job.done, job.total, job.detail),
    job.waiting && callout('busy', !/^waiting/i.test(job.waiting) && h('strong', null, 'Waiting. '), prose(job.waiting)),
    failure(job.error),
    job.notes && h('ul', { class: 'lines', 'data-key': 'notes' }, job.notes.map((text) => h('li', null, item('info', prose(text))))),
    job.problems && h('ul', { class: 'lines long', tabindex: 0, 'aria-label': 'Problems', 'data-key': 'problems' },
      job.problems.map((text) => h('li', null, item('warning', text))), unnamed > 0 && h('li', null, `And ${count(unnamed, 'more', 'more')}.`)),
  ];
}

// jobCard shows the latest job of a kind, if there is one. outcome draws the result of a job that has ended.
export function jobCard(kind, title, outcome) {
  const job = state.jobs[kind];
  return job && card(`job-${kind}`, title, button(job.running ? 'Stop' : 'Dismiss', () => stopJob(kind)),
    h('div', { role: 'status', class: 'stack' }, job.stopped ? note('Stopped.') : !job.running && outcome?.(job.result, job)),
    jobReport(job));
}
