// Home: the one sentence, the backup that is under way, and what needs attention.
import { ago, count, h, size } from './porch.js';
import { icon } from './icons.js';
import { closeDialog, openDialog, post, state } from './state.js';
import { button, callout, card, filename, item, jobCard, jobReport, note, progressBar, prose, row, stopJob, verdict } from './parts.js';
import { folderChooser } from './folders.js';
import { showTicket } from './sheet.js';

const since = (time) => ago((Date.now() - Date.parse(time)) / 1000);

const hour = 3600;

function askPause() {
  const pause = (seconds) => async () => {
    await post('/api/pause', { seconds });
    closeDialog();
  };
  openDialog('Pause backups', () => [
    h('p', null, 'They start again by themselves. The gateway goes on sending what it already has.'),
    row(button('For an hour', pause(hour)), button('For a day', pause(24 * hour)), button('For a week', pause(7 * 24 * hour))),
  ]);
}

function actions(s) {
  const { backup, service } = state.jobs;
  const underway = s.backup_underway;
  if (s.paused_schedule) return row(button('Bring my files back', () => { location.hash = 'bring-back'; }, 'primary'), button('They are here already', editFolders));
  if (!s.schedule) return s.snapshots > 0 && row(button('Bring my files back', () => { location.hash = 'bring-back'; }));
  const lost = state.known && !s.stages;
  return [
    backup?.running ? jobReport(backup) : underway && progressBar(underway.bytes_done, underway.bytes_total),
    h('div', { class: 'row', 'data-key': 'actions' },
      !s.running && !service?.running && button('Start automatic backups', () => post('/api/service'), 'primary'),
      !underway && button('Back up now', () => post('/api/backup'), s.running && 'primary'),
      backup?.running && button('Stop', () => stopJob('backup')),
      s.paused_until ? button('Resume', () => post('/api/pause', { seconds: 0 })) : button('Pause', askPause),
      h('a', { href: '#files' }, 'Get a file back'),
      lost && h('a', { href: '#recover' }, 'I have a new router')),
  ];
}

function stageBar({ stages }) {
  const parts = [
    ['Safe', stages.safe_bytes + stages.offloaded_bytes, 'ok solid'],
    ['Offsite', stages.offsite_bytes, 'busy striped'],
    ['Only at home', stages.buffered_bytes, 'warning dotted'],
    ['Out of reach', stages.unreachable_bytes, 'failure ruled'],
  ].filter(([, bytes]) => bytes > 0);
  return parts.length > 0 && h('div', { class: 'measure' },
    h('div', { class: 'bar', 'aria-hidden': 'true' }, parts.map(([, bytes, look]) => h('i', { class: look, style: `flex-grow: ${bytes}` }))),
    h('ul', { class: 'legend' }, parts.map(([name, bytes, look]) => h('li', null, h('i', { class: look }), `${name} `, h('b', null, size(bytes))))));
}

function backups(s) {
  const known = Boolean(s.stages);
  const proved = s.offsite_check?.proved;
  const figure = (name, value) => h('div', null, h('dt', null, name), h('dd', null, value));
  return card('backups', 'Backups', known && s.n > 0 && !state.jobs.check?.running && button('Test a restore', () => post('/api/check')),
    known ? [
      h('dl', { class: 'figures' },
        figure('Latest', s.latest ? since(s.latest.time) : 'None yet'),
        s.latest && figure('Files', s.latest.files.toLocaleString('en')),
        figure('Dates kept', s.snapshots.toLocaleString('en'))),
      stageBar(s),
      s.protection?.summary && note(h('strong', null, 'The gateway says: '), s.protection.summary),
      s.n > 0 && note(proved ? `A test restore from the other homes worked ${since(proved)}.` : 'No test restore has been made yet. Porch makes one every month.'),
    ] : note('Only the gateway knows how far they have got.'));
}

export function editFolders() {
  openDialog('Folders to back up', folderChooser('Save', closeDialog));
}

const folders = () => card('chosen', 'Folders', button('Change', editFolders, null, 'Change the folders'),
  h('ul', { class: 'lines' }, state.folders.map((folder) => h('li', { class: 'item' }, icon('folder'),
    h('div', null, h('strong', null, filename(folder.name)), h('span', { class: 'note block' }, filename(folder.path)))))));

function leftOut(s) {
  const unread = s.history?.left_out ?? 0;
  const cloud = s.latest?.cloud_only ?? 0;
  const warnings = s.warnings ?? [];
  return unread + cloud + warnings.length > 0 && card('left-out', 'What was left out, and why', null,
    h('ul', { class: 'lines' }, warnings.map((text) => h('li', null, item('warning', prose(text))))),
    unread > 0 && note(`Porch cannot read ${count(unread, 'file or folder', 'files or folders')}. Whatever an earlier backup had of them is kept. “Back up now” names each.`),
    cloud > 0 && note(`${count(cloud, 'file is', 'files are')} only in the cloud. Settings can have them fetched.`));
}

function reminders() {
  const { service } = state.jobs;
  return [
    state.remind_ticket && card('ticket', 'Add a ticket to your recovery sheet', button('Show the ticket', showTicket),
      h('p', null, 'After a fire, a ticket tells your new router where your circle is. A sheet from before you joined has none.')),
    state.standing_in && state.status.schedule && !service?.running && card('stand-in', 'Backups stop when Porch is closed',
      button('Run them in the background', () => post('/api/service')),
      service?.error ? note(prose(service.error)) : h('p', null, 'Porch does not yet start by itself when you log in.')),
    service?.notes && jobCard('service', 'One more step'),
    state.jobs.pair?.notes && jobCard('pair', 'From the pairing'),
  ];
}

let firstChoice; // draws the form for a computer that has no folders yet

function draw() {
  const s = state.status;
  if (!s) return verdict(state.verdict, row(h('a', { href: '#recover' }, 'Pair again with the 24 words')));
  const choosing = !s.schedule && !s.paused_schedule && Boolean(firstChoice || (state.known && s.stages));
  firstChoice = choosing ? firstChoice ?? folderChooser('Back up these folders') : null;
  const fresh = choosing && s.snapshots === 0 && !s.listing_incomplete;
  return [
    fresh
      ? verdict({ level: 'setup', headline: 'This computer is paired.', detail: 'Choose what to back up. Porch then does it every hour.' })
      : verdict(state.verdict, actions(s)),
    !state.jobs.backup?.running && jobCard('backup', 'Your last “Back up now”',
      (made, job) => !job.error && callout(job.problem_count ? 'warning' : 'ok', `The gateway has ${count(made.files, 'file')}, and was sent ${size(made.bytes_sent)}.`,
        job.problem_count > 0 && ' These could not be read:')),
    jobCard('check', 'Test restore',
      (sample, job) => !job.error && callout('ok', `${count(sample.files, 'file')} came back from the other homes, all intact.`)),
    state.jobs['full-restore']?.running && card('restoring', 'Bringing your files back', h('a', { href: '#bring-back' }, 'Show')),
    leftOut(s),
    reminders(),
    choosing && card('choose', 'Folders to back up', null,
      s.snapshots > 0 && callout('warning', 'There are backups already. If their files are not on this computer, bring them back first.'), firstChoice()),
    !fresh && h('div', { class: 'columns', 'data-key': 'details' }, backups(s), s.schedule && folders()),
  ];
}

export const home = { id: 'home', title: 'Home', draw };
