// One file or folder: its versions, a preview, and getting it back.
import { count, h, size } from './porch.js';
import { closeDialog, closeDialogs, loader, openDialog, post, state } from './state.js';
import { button, callout, card, failure, filename, jobCard, note, radio, row, stopJob, when } from './parts.js';
import { pickFolder } from './picker.js';
import { picture } from './pictures.js';

async function restore(request) {
  await post('/api/files/restore', request);
  closeDialogs();
  const outcome = document.querySelector('#job-restore, #confirm');
  outcome?.scrollIntoView({ block: 'nearest' });
  outcome?.querySelector('button').focus();
}

// openFile shows a row of a list. showFolder, if given, browses a folder at its date.
export function openFile(file, showFolder) {
  const versions = loader('/api/files/versions');
  const excerpt = loader('/api/files/excerpt');
  let chosen = file;
  let fetched = false;
  const place = () => ({ snapshot: chosen.snapshot, ref: chosen.ref });

  function choose(version, fetch = false) {
    chosen = version;
    fetched = fetch;
    excerpt.clear();
    if (chosen.type === 'file') excerpt.load({ ...place(), fetch });
  }

  function preview() {
    if (chosen.type !== 'file' || !excerpt.value) return excerpt.error ? failure(excerpt.error) : fetched && note('Fetching it from the other homes…');
    if (excerpt.value.elsewhere) return row(note('This version is only in the other homes now.'), button('Fetch a preview', () => choose(chosen, true)));
    if (chosen.picture) return h('div', { class: 'preview' }, picture('/api/files/picture', { ...place(), side: 800, fetch: fetched }, 800, `Preview of ${chosen.name}`));
    return excerpt.value.text && h('pre', { class: 'excerpt', tabindex: 0, role: 'region', 'aria-label': 'The start of the file' }, excerpt.value.text);
  }

  // The list names the newest backup of each version, and the row may be from an older one.
  const isChosen = (version) => version === chosen || (!versions.value.includes(chosen) && version.modified === chosen.modified && version.size === chosen.size);

  const describe = (version) => h('span', null, `Changed ${when(version.modified * 1000)} · ${size(version.size)}`,
    h('span', { class: 'note block' }, version.old ? 'Repeated from an earlier backup, since the file could not be read' : `Last backed up ${when(version.backed_up)}`));

  function versionList() {
    if (file.type === 'folder') return note(`As it was on ${when(file.backed_up)}. Files that have been added since are left alone.`);
    if (!versions.value?.length) return [describe(file), failure(versions.error)];
    return h('fieldset', { class: 'versions' }, h('legend', null, count(versions.value.length, 'version')),
      versions.value.map((version) => radio('version', version.snapshot, isChosen(version), () => choose(version), describe(version))));
  }

  async function browse() {
    closeDialog();
    await showFolder(file);
  }

  openDialog(file.name, () => [
    note(filename(file.path)),
    h('div', { class: 'stack', 'data-key': 'preview' }, preview()),
    h('div', { class: 'stack', 'data-key': 'versions' }, versionList()),
    h('div', { class: 'row', 'data-key': 'actions' },
      button('Put back', () => restore(place()), 'primary'),
      button('Save elsewhere…', () => pickFolder('Save into', ({ ref }) => restore({ ...place(), target: ref }))),
      file.type === 'folder' && showFolder && button('Look inside', browse)),
    note('Putting back loses nothing: a file that is there now is kept beside it.'),
  ], file.type === 'file' && 'wide');
  choose(file);
  if (file.type !== 'folder') versions.load(place());
}

function outcome(result, job) {
  if (job.error) return null;
  const kept = result.kept === 1 ? [' The file that was there is kept as ', filename(result.kept_as), '.']
    : result.kept > 1 && ` ${count(result.kept, 'file')} that were there are kept, with “.before-restore” in their names.`;
  const unchanged = result.files === 0 && result.already_there > 0;
  return callout('ok', unchanged ? 'It is already there, unchanged: ' : `Restored ${count(result.files, 'file')} to `, filename(result.placed ?? ''), '.', kept);
}

export function restoreCard() {
  const job = state.jobs.restore;
  const place = job?.result?.confirm;
  if (!place) return jobCard('restore', job?.running ? 'Restoring…' : 'Restore', outcome);
  return card('confirm', 'Restore there all the same?', null,
    h('p', null, 'This computer does not back up ', filename(place.path), ', so nothing has been written yet.'),
    row(button('Cancel', () => stopJob('restore')), button('Restore there', () => restore({ ...job.result.request, allow: place.ref }), 'primary')));
}
