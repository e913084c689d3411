// A dialog that chooses a folder on this computer. A browser's own would not give its path.
import { count, h } from './porch.js';
import { icon } from './icons.js';
import { closeDialog, loader, openDialog } from './state.js';
import { button, failure, field, filename, note, row, showError } from './parts.js';

// pickFolder calls chosen with {name, path, ref}. Send the ref to the server, and show the others.
export function pickFolder(title, chosen, start) {
  const place = loader('/api/picker');
  const input = () => document.querySelector('dialog [name=folder]');
  async function go(request) {
    const found = await place.load({ ref: place.value?.ref, ...request });
    if (found && input()) input().value = place.value.path;
    return found;
  }
  const typed = () => (input().value === place.value?.path ? {} : { typed: input().value });
  async function choose() {
    if (!await go(typed())) return;
    closeDialog();
    const { name, path, ref } = place.value;
    await Promise.resolve(chosen({ name, path, ref })).catch(showError);
  }
  const onsubmit = (event) => {
    event.preventDefault();
    go(typed());
  };
  const enter = (folder, label) => h('li', { 'data-key': folder.ref },
    h('button', { type: 'button', class: 'quiet', onclick: () => go({ ref: folder.ref }) }, icon('folder'), filename(label ?? folder.name)));
  openDialog(title, () => {
    const here = place.value;
    return [
      row(here?.places.map((folder) => h('button', { type: 'button', class: 'chip', onclick: () => go({ ref: folder.ref }) }, filename(folder.name)))),
      h('form', { onsubmit }, field('Folder', { name: 'folder', autofocus: true })),
      failure(place.error),
      place.error?.startsWith('There is no folder') && row(button('Make this folder', () => go({ ...typed(), make: true }))),
      here && h('ul', { class: 'subfolders' }, here.parent && enter(here.parent, 'Up one folder'), here.subfolders.map((folder) => enter(folder))),
      here?.more > 0 && note(`And ${count(here.more, 'more', 'more')}, whose names you can type.`),
      h('div', { class: 'row', 'data-key': 'choose' }, button('Choose this folder', choose, 'primary'), button('Cancel', closeDialog)),
    ];
  });
  place.load({ ref: start }).then((found) => {
    if (found && input()?.value === '') input().value = place.value.path;
  });
}
