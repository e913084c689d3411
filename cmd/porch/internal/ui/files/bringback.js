// After a recovery: bringing every folder back, and starting the backups again.
import { count, h, size } from './porch.js';
import { post, redraw, state } from './state.js';
import { button, callout, card, checkbox, filename, jobReport, note, radio, row, showError, stopJob, succeeded, verdict, when } from './parts.js';
import { pickFolder } from './picker.js';

let ticked = new Map(); // by ref, where it differs from what is suggested
let inPlace = null; // null until the person chooses
let target = null;

const look = () => post('/api/recover/survey');

const isTicked = (folder) => ticked.get(folder.ref) ?? folder.scheduled;

function choose(survey) {
  const { folders, incomplete } = survey.result;
  const chosen = folders.filter(isTicked);
  const allFit = chosen.every((folder) => folder.fits_here);
  const whereTheyWere = inPlace ?? allFit;
  const into = target ?? survey.result.target;
  const start = () => post('/api/recover/restore', { folders: chosen.map(({ ref }) => ref), target: whereTheyWere ? '' : into.ref });
  const pick = () => pickFolder('Bring the folders back into', (folder) => {
    target = folder;
    inPlace = false;
    redraw();
  });
  return card('lost', 'Bring your files back', null,
    incomplete && callout('warning', 'Some homes have not answered yet, so there may be a newer backup.'),
    h('fieldset', null, h('legend', null, 'Tick only the folders that you recognise.'), folders.map((folder) =>
      checkbox(folder.ref, isTicked(folder), (on) => ticked.set(folder.ref, on),
        h('span', null, filename(folder.path), h('span', { class: 'note block' }, `Backed up ${when(folder.time)}`))))),
    h('fieldset', null, h('legend', null, 'Where should they go?'),
      radio('where', 'place', whereTheyWere, () => { inPlace = true; },
        h('span', null, 'Where they were', h('span', { class: 'note block' },
          allFit ? 'A file that is there and differs is kept beside the restored one.' : 'Some of those places do not exist on this computer.'))),
      radio('where', 'folder', !whereTheyWere, () => { inPlace = false; }, h('span', null, 'Into ', filename(into.path)))),
    jobReport(survey),
    row(button('Bring my files back', start, 'primary'), button('Choose another folder', pick), incomplete && button('Look again', look),
      h('a', { href: '#files' }, 'Only a few files')));
}

async function finish() {
  location.hash = 'home';
  await stopJob('full-restore');
}

function finished(job) {
  const { files, bytes_written: bytes, already_there: present, kept, placed, scheduled } = job.result;
  return [
    verdict({ level: 'ok', headline: 'Your files are back.', detail: scheduled ? 'Backups have started again.' : 'Choose the folders to back up from now on.' }),
    card('restored', 'Restored', null,
      h('p', null, `${count(files, 'file')}, ${size(bytes)}.`, present > 0 && ` Already there: ${count(present, 'item')}.`),
      h('ul', { class: 'lines' }, placed?.map((path) => h('li', null, filename(path)))),
      kept > 0 && note(`${count(kept, 'file')} had the same name and differed. Each is kept, with “.before-restore” in its name.`),
      jobReport(job),
      row(button('Done', finish, 'primary'))),
  ];
}

function draw() {
  const job = state.jobs['full-restore'];
  const { survey, pair } = state.jobs;
  if (succeeded(job)) return finished(job);
  if (job?.running) {
    return verdict({ level: 'busy', headline: 'Bringing your files back.', detail: 'They come from the other homes, which can take days. If this computer sleeps or restarts, nothing is lost.' },
      jobReport(job), row(button('Stop', () => stopJob('full-restore'))));
  }
  if (!succeeded(survey)) {
    const looking = !survey || survey.running;
    return verdict({ level: looking ? 'busy' : 'warning', headline: looking ? 'Looking for your files…' : 'Your backup cannot be listed just now.' },
      survey && jobReport(survey), row(!looking && button('Look again', look, 'primary'), h('a', { href: '#home' }, 'Later')));
  }
  if (survey.result.folders.length === 0) {
    return verdict({ level: 'warning', headline: 'This computer has no backup to bring back.' },
      jobReport(survey), row(button('Look again', look), h('a', { href: '#home' }, 'Choose folders to back up')));
  }
  return [
    job
      ? verdict({ level: 'warning', headline: 'Not everything is back yet.', detail: 'Start again below, and it goes on from where it stopped.' }, jobReport(job))
      : verdict({ level: 'setup', headline: 'Your backup has been found.', detail: `This computer now has the backups of ${state.status?.name}.` }, pair && jobReport(pair)),
    choose(survey),
  ];
}

export const bringBack = {
  id: 'bring-back',
  draw: () => h('div', { class: 'stack medium' }, draw()),
  enter() {
    history.replaceState(null, '', '#bring-back');
    ticked = new Map();
    inPlace = null;
    if (!state.jobs.survey?.running && !state.jobs['full-restore']?.running) look().catch(showError);
  },
};
