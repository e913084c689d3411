// Files: searching all of time, and browsing any date.
import { count, h, size } from './porch.js';
import { icon } from './icons.js';
import { loader, redraw } from './state.js';
import { button, callout, failure, filename, note, prose, row, when } from './parts.js';
import { picture } from './pictures.js';
import { openFile, restoreCard } from './versions.js';

const dates = loader('/api/files/dates');
const folder = loader('/api/files/list');
const found = loader('/api/files/search');

let query = null; // null while browsing
let filter = '';
let followLatest = true;

const pageSize = 100;

function browse(change) {
  const here = folder.value;
  if ('ref' in change) {
    filter = '';
    const input = document.querySelector('[name=filter]');
    if (input) input.value = '';
  }
  return folder.load({ snapshot: here?.snapshot, ref: here?.ref, filter, ...change });
}

function search(next) {
  query = next;
  found.clear();
  if (query) found.load(query);
  else redraw();
}

async function enter() {
  if (!await dates.load()) return;
  const list = dates.value.dates;
  const stillThere = list.some(({ snapshot }) => snapshot === folder.value?.snapshot);
  const latest = list.find((date) => !date.unfinished && !date.other_computer) ?? list[0];
  if (latest) browse(followLatest || !stillThere ? { snapshot: latest.snapshot } : {});
  if (query) found.load(query);
}

function showFolder({ snapshot, ref }) {
  followLatest = false;
  document.querySelector('[name=search]').value = '';
  search(null);
  return browse({ snapshot, ref });
}

function searchBar() {
  const run = (element, onlyDeleted) => {
    const text = element.closest('form').elements.search.value.trim();
    search(text || onlyDeleted ? { text, only_deleted: onlyDeleted } : null);
  };
  const onsubmit = (event) => {
    event.preventDefault();
    run(event.target, false);
  };
  return h('form', { class: 'search', role: 'search', 'data-key': 'search', onsubmit },
    h('input', {
      type: 'search', name: 'search', 'aria-label': 'Search all backups', placeholder: 'Search all backups by name', autocomplete: 'off', value: query?.text,
      oninput: ({ target }) => target.value === '' && query && search(null),
    }),
    h('button', { class: 'primary' }, 'Search'),
    h('button', { type: 'button', 'aria-pressed': String(Boolean(query?.only_deleted)), onclick: ({ target }) => run(target, !query?.only_deleted) }, 'Deleted files'));
}

function entry(file, inSearch) {
  const isFolder = file.type === 'folder';
  const onclick = () => (isFolder && !inSearch ? browse({ ref: file.ref }) : openFile(file, showFolder));
  const facts = [
    file.type === 'file' && size(file.size),
    !isFolder && when(file.modified * 1000),
    file.versions > 1 && count(file.versions, 'version'),
  ];
  return h('li', { 'data-key': `${file.ref} ${file.path}` }, h('button', { type: 'button', class: 'entry', 'aria-label': file.name, 'aria-description': [file.deleted && 'deleted', inSearch && file.path, ...facts].filter(Boolean).join(', '), onclick },
    h('span', { class: 'thumb' }, icon(isFolder ? 'folder' : 'file'), file.picture && picture('/api/files/picture', { snapshot: file.snapshot, ref: file.ref, side: 160 }, 112)),
    h('span', { class: 'grow' }, h('strong', null, filename(file.name)), inSearch && h('span', { class: 'note block' }, filename(file.path))),
    file.deleted && h('span', { class: 'badge warning' }, icon('warning'), 'Deleted'),
    h('span', { class: 'note facts' }, facts.filter(Boolean).join(' · '))));
}

// listOf draws a page of rows, and turn goes to another.
function listOf(source, inSearch, turn, whenEmpty) {
  const { rows, offset, total, notes } = source.value;
  const go = async (to) => {
    await turn(to);
    document.querySelector('.entry')?.focus();
  };
  return [
    notes?.map((text) => callout('info', prose(text))),
    total === 0 ? h('p', { class: 'nothing' }, whenEmpty) : h('ul', { class: 'entries', 'aria-busy': String(source.loading) }, rows.map((file) => entry(file, inSearch))),
    h('div', { class: 'row spread', 'data-key': 'pages' },
      h('p', { class: 'note', role: 'status' }, total > pageSize ? `${(offset + 1).toLocaleString('en')} to ${(offset + rows.length).toLocaleString('en')} of ${count(total, 'item')}` : total > 0 && count(total, 'item')),
      row(offset > 0 && button('Previous', () => go(offset - pageSize)), offset + rows.length < total && button('Next', () => go(offset + pageSize)))),
  ];
}

function results() {
  if (found.error) return failure(found.error);
  if (!found.value) return h('p', { class: 'nothing', role: 'status' }, 'Searching…');
  return listOf(found, true, (offset) => found.load({ ...query, offset }),
    query.only_deleted ? 'No deleted file matches.' : 'Nothing in any backup has that name.');
}

function dateChooser(here) {
  const list = dates.value.dates;
  const at = list.findIndex(({ snapshot }) => snapshot === here.snapshot);
  const go = (i) => {
    followLatest = i === 0;
    document.querySelector('[name=date]').selectedIndex = i;
    browse({ snapshot: list[i].snapshot });
  };
  const step = (label, to) => h('button', { type: 'button', 'aria-disabled': !list[to] && 'true', onclick: () => list[to] && go(to) }, label);
  return h('div', { class: 'row dates' }, step('Older', at + 1),
    h('select', { name: 'date', 'aria-label': 'Date of the backup', oninput: ({ target }) => go(target.selectedIndex) }, list.map((date, i) =>
      h('option', { selected: i === at, 'data-key': date.snapshot }, when(date.time), date.unfinished && ' (unfinished)', date.other_computer && ' (another computer)'))),
    step('Newer', at - 1));
}

function browser() {
  const error = dates.error ?? folder.error;
  const here = folder.value;
  const trouble = error && [failure(error), row(button('Try again', enter))];
  if (dates.value?.dates.length === 0) return h('p', { class: 'nothing' }, 'There is no backup yet.');
  if (!here || !dates.value) return trouble || h('p', { class: 'nothing', role: 'status' }, 'Opening the backups…');
  const crumb = (label, ref) => h('li', null, h('button', { type: 'button', class: 'quiet', 'aria-current': ref === here.ref && 'location', onclick: () => browse({ ref }) }, filename(label)));
  const narrow = ({ target }) => {
    filter = target.value;
    browse({});
  };
  return [
    h('div', { class: 'row spread', 'data-key': 'where' },
      h('ol', { class: 'trail', 'aria-label': 'Folders above' }, crumb('All folders', ''), here.trail.map(({ name, ref }) => crumb(name, ref))),
      dateChooser(here)),
    trouble,
    dates.value.notes?.map((text) => note(prose(text))),
    here.trail.length > 0 && h('div', { class: 'row spread', 'data-key': 'tools' },
      h('input', { type: 'search', name: 'filter', class: 'filter', 'aria-label': 'Filter this folder', placeholder: 'Filter this folder', autocomplete: 'off', value: filter, oninput: narrow }),
      button('Restore this folder…', () => openFile(here.trail.at(-1)))),
    listOf(folder, false, (offset) => browse({ offset }), filter ? 'Nothing here has that name.' : 'This folder is empty.'),
  ];
}

const draw = () => [
  restoreCard(),
  h('section', { class: 'card', id: 'files-card', 'data-key': 'files' }, h('h1', { class: 'unseen' }, 'Files'), searchBar(),
    h('div', { class: 'stack', 'data-key': query ? 'results' : 'browser' }, query ? results() : browser())),
];

export const files = { id: 'files', title: 'Files', draw, enter };
