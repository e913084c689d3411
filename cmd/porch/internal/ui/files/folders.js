// Choosing the folders to back up, each with its size.
import { api, count, h, size } from './porch.js';
import { closeDialog, openDialog, post, redraw, state } from './state.js';
import { button, checkbox, filename, form, note, prose, row, showError } from './parts.js';
import { pickFolder } from './picker.js';

// folderChooser returns a function that draws the form. saved runs once it has been accepted.
export function folderChooser(label, saved) {
  const folders = state.folders.map((folder) => ({ ...folder, ticked: true }));
  let measuring = Promise.resolve(); // one at a time, or the disk only seeks

  function add(folder) {
    const known = folders.find(({ ref }) => ref === folder.ref);
    if (known) known.ticked ||= folder.ticked;
    else folders.push(folder);
    for (const each of folders.filter(({ asked }) => !asked)) {
      each.asked = true;
      measuring = measuring.then(() => api('/api/folders/measure', { ref: each.ref })).catch(() => ({ failed: true })).then((measured) => {
        each.size = measured;
        redraw();
      });
    }
    redraw();
  }

  // Beside an earlier backup, a new computer's empty folders must not be one click from becoming the latest.
  const first = folders.length === 0 && state.known && state.status.snapshots === 0 && !state.status.paused_schedule;
  api('/api/folders/suggest', {}).then((list) => list.forEach((folder) => add({ ...folder, ticked: first && folder.advised })), showError);

  async function submit() {
    const answer = await post('/api/folders', { folders: folders.filter(({ ticked }) => ticked).map(({ ref }) => ref) });
    saved?.();
    if (answer.note) openDialog('Every backup is kept', () => [h('p', null, prose(answer.note)), row(button('Close', closeDialog))]);
  }

  const pick = () => pickFolder('Add a folder', (folder) => add({ ...folder, ticked: true }));
  return () => form('folders', submit, [
    h('div', { class: 'folders' }, folders.map((folder) => checkbox(folder.ref, folder.ticked, (on) => { folder.ticked = on; },
      h('span', { class: 'grow' }, h('strong', null, filename(folder.name)), h('span', { class: 'note block' }, filename(folder.path))),
      h('span', { class: 'amount' }, describe(folder.size))))),
    note('Caches, temporary files and the trash are usually left out, so the backup may be smaller.'),
  ], label, button('Add another folder', pick));
}

function describe(measured) {
  if (!measured) return h('span', { class: 'note' }, 'Measuring…');
  if (measured.failed) return null;
  return [measured.at_least && 'over ', size(measured.bytes), h('span', { class: 'note block' }, count(measured.files, 'file'))];
}
