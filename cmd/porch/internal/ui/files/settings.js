// Settings: what is backed up and how often, what is kept, and space for other homes.
import { h, size } from './porch.js';
import { closeDialog, openDialog, post, redraw, state } from './state.js';
import { button, callout, card, field, filename, form, note, prose, row } from './parts.js';
import { editFolders } from './home.js';
import { pickFolder } from './picker.js';
import { showTicket } from './sheet.js';

const intervals = [[900, '15 minutes'], [3600, 'hour'], [21600, '6 hours'], [86400, 'day']];

const intervalName = (seconds) => intervals.find(([each]) => each === seconds)?.[1] ?? `${seconds / 60} minutes`;

async function save(path, change) {
  await post(path, change);
  closeDialog();
}

const tick = (name, checked, label) => h('label', { class: 'check' }, h('input', { type: 'checkbox', name, checked }), label);

function editRules() {
  const plan = state.status.schedule;
  const choices = [...new Set([...intervals.map(([seconds]) => seconds), plan.every_seconds])].sort((a, b) => a - b);
  const excludes = (plan.excludes ?? []).join('\n');
  const submit = (typed) => save('/api/rules', {
    every_seconds: Math.round(typed.every),
    excludes: typed.excludes === excludes ? null : typed.excludes,
    default_excludes: 'usual' in typed,
    download_cloud_files: 'cloud' in typed,
  });
  openDialog('How to back up', () => form('rules', submit, [
    h('label', null, 'Back up every', h('select', { name: 'every' },
      choices.map((seconds) => h('option', { value: seconds, selected: seconds === plan.every_seconds }, intervalName(seconds))))),
    h('label', null, 'Leave out', h('span', { class: 'note' }, 'One to a line, such as *.iso or node_modules/'), h('textarea', { name: 'excludes', rows: 4, spellcheck: 'false' }, excludes)),
    tick('usual', plan.default_excludes, 'Leave out caches, temporary files and the trash'),
    tick('cloud', plan.download_cloud_files, 'Fetch files that are only in OneDrive or iCloud'),
  ], 'Save'));
}

const periods = [['last', 'Latest'], ['hourly', 'Hours'], ['daily', 'Days'], ['weekly', 'Weeks'], ['monthly', 'Months'], ['yearly', 'Years']];

const keepsAll = (keep) => periods.every(([name]) => keep[name] === 0);

function editKeep() {
  const { keep } = state.status.schedule;
  const submit = (typed) => save('/api/rules', { keep: Object.fromEntries(periods.map(([name]) => [name, Number(typed[name])])) });
  openDialog('How long to keep backups', () => form('keep', submit, [
    h('p', null, 'Porch keeps the latest few, and one from each of so many hours, days, weeks, months and years. With all at 0 it keeps everything.'),
    h('div', { class: 'numbers' }, periods.map(([name, label]) => field(label, { name, type: 'number', min: 0, max: 100000, required: true, value: keep[name] }))),
    callout('warning', 'Lower numbers delete older backups after the next one is made.'),
  ], 'Save'));
}

function editOffer() {
  const held = state.status.holding;
  let folder = null;
  const pick = () => pickFolder('Hold the pieces in', (chosen) => {
    folder = chosen;
    redraw();
  });
  const submit = (typed) => save('/api/hold', { folder: folder?.ref, size: typed.size });
  openDialog('Offer space', () => form('hold', submit, [
    h('div', { class: 'row spread' }, filename(folder?.path ?? held?.folder ?? 'No folder is chosen.'), button('Choose a folder', pick)),
    field('At most', { name: 'size', required: true, placeholder: '500 GB' }, held && '0 hands the pieces back to the gateway.'),
  ], 'Save'));
}

function rules(plan) {
  const excludes = [...(plan.excludes ?? []), ...(plan.exclude_files ?? []).map((file) => `what ${file} lists`), plan.default_excludes && 'caches, temporary files and the trash'].filter(Boolean);
  return [
    card('rules', 'Backing up', [button('Folders', editFolders), button('Change', editRules, null, 'Change how to back up')],
      h('p', null, `Every ${intervalName(plan.every_seconds)}: `, state.folders.map(({ name }, i) => [i > 0 && ', ', filename(name)]), '.'),
      note(excludes.length > 0 ? `Left out on purpose: ${excludes.join('; ')}.` : 'Nothing is left out on purpose.')),
    card('keep', 'Keeping', button('Change', editKeep, null, 'Change how long to keep backups'),
      keepsAll(plan.keep) ? h('p', null, 'Every backup is kept.') : h('dl', { class: 'figures tight' },
        periods.map(([name, label]) => h('div', null, h('dt', null, label), h('dd', null, String(plan.keep[name])))))),
  ];
}

function draw() {
  const s = state.status;
  const held = s?.holding;
  return h('div', { class: 'columns' },
    s?.schedule && rules(s.schedule),
    s && card('hold', 'Space for other homes', state.known && button(held ? 'Change' : 'Offer space', editOffer, null, held && 'Change the offer'),
      held?.error && callout('failure', prose(held.error)),
      held
        ? h('p', null, `${size(held.used_bytes)} of the ${size(held.size_bytes)} offered is used, in `, filename(held.folder), '.')
        : h('p', null, 'If the router’s disk is too small for your friends’ encrypted pieces, this computer can take them whenever it is on.')),
    card('recovery', 'Recovery', null,
      s && h('p', null, 'Home fingerprint: ', h('code', null, s.fingerprint)),
      row(s && button('Show the ticket', showTicket), h('a', { href: '#recover' }, 'Move to a new router'), s && h('a', { href: '#bring-back' }, 'Bring everything back'))));
}

export const settings = { id: 'settings', title: 'Settings', draw };
