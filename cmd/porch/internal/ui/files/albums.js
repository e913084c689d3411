// Albums: those that other homes share with this computer, and those that it shares.
import { api, count, h, size } from './porch.js';
import { closeDialog, loader, openDialog, post, redraw, state } from './state.js';
import { button, callout, card, checkbox, failure, field, filename, form, jobCard, note, prose, row, showError, succeeded } from './parts.js';
import { pickFolder } from './picker.js';
import { picture } from './pictures.js';

const list = loader('/api/albums/list');
const files = loader('/api/albums/files');
const view = { words: '', open: null, first: 0, notes: [], sharing: false, loadedAt: 0 };
const pageSize = 120;

function reload() {
  view.loadedAt = Date.now();
  return list.load({ words: view.words });
}

const day = (time) => new Date(time).toLocaleDateString('en-GB', { dateStyle: 'medium' });
const pictureOf = (album, which, side, label) => picture('/api/albums/picture', { id: album.id, time: album.time, ...which }, side, label);
const cancel = () => button('Cancel', closeDialog);

function followDialog() {
  const submit = async ({ link }) => {
    await api('/api/albums/follow', { link });
    closeDialog();
    await reload();
  };
  openDialog('Follow a link', () => form('follow', submit, [
    field('The link that you were sent', { name: 'link', rows: 4, required: true, autofocus: true }, 'Paste it once. Later albums then appear by themselves.'),
  ], 'Follow', cancel()));
}

function shareDialog(folder, album) {
  const audiences = list.value?.audiences ?? [];
  const submit = async ({ title, audience }) => {
    await post('/api/albums/share', { folder: folder.ref, title, audience });
    view.open = null;
    view.sharing = true;
    closeDialog();
  };
  openDialog('Share a folder', () => form('share', submit, [
    note(filename(folder.path)),
    field('Title', { name: 'title', required: true, value: album?.title ?? folder.name }, 'A title that you have used replaces that album.'),
    field('With whom', { name: 'audience', required: true, list: 'audiences', value: album?.audiences[0] ?? audiences[0]?.name ?? 'family' },
      'Each name has its own link. A new name makes a new one.'),
    h('datalist', { id: 'audiences' }, audiences.map(({ name }) => h('option', { value: name }))),
  ], 'Share', cancel()));
}

const share = (album) => pickFolder('Which folder do you want to share?', (folder) => shareDialog(folder, album));

function confirm(title, text, label, path, body) {
  const submit = async () => {
    view.notes = (await api(path, body)).notes ?? [];
    view.open = null;
    closeDialog();
    await reload();
  };
  openDialog(title, () => form(path, submit, h('p', null, text), label, cancel()));
}

const linkBox = (link, name) => [
  h('p', { class: 'secret album-link' }, link),
  row(button('Copy the link', () => navigator.clipboard.writeText(link), null, `Copy the link for ${name}`)),
];

function openAlbum(album, first = 0) {
  Object.assign(view, { open: album.id, first });
  files.clear();
  return files.load({ id: album.id, file: first });
}

const origin = (album) => (album.mine ? `With ${album.audiences.join(', ')}` : `From ${album.from}`);
const facts = (album) => `${count(album.files, 'file')}, ${size(album.bytes)}, ${day(album.time)}`;

const tile = (album) => h('li', { 'data-key': album.id },
  h('button', { type: 'button', class: 'quiet', 'aria-label': `Open ${album.title}`, onclick: () => openAlbum(album) },
    pictureOf(album, { cover: true }, 300), h('strong', null, filename(album.title)), h('span', { class: 'note' }, origin(album)), h('span', { class: 'note' }, facts(album))));

function albumsCard() {
  const search = (event) => {
    event.preventDefault();
    view.words = new FormData(event.target).get('words');
    reload();
  };
  const all = list.value;
  return card('albums', 'Albums', [button('Follow a link', followDialog), button('Share a folder', () => share(), 'primary')],
    failure(list.error),
    view.notes.map((text, i) => h('div', { 'data-key': `note${i}` }, callout('info', prose(text)))),
    all?.follows.filter((f) => f.problem).map((f) => h('div', { 'data-key': f.id }, callout('warning', prose(f.problem)))),
    !all && list.loading && note('Asking the other homes…'),
    all?.total > 6 && h('form', { role: 'search', 'data-key': 'search', onsubmit: search }, field('Search by title or sender', { name: 'words', type: 'search' })),
    all?.total === 0 && note('No albums yet. Share a folder of photos with other homes of your circle, or follow a link that one has sent you.'),
    all?.total > 0 && all.albums.length === 0 && note('No album matches.'),
    h('ul', { class: 'album-tiles', 'data-key': 'tiles' }, all?.albums.map(tile)));
}

function linksCard() {
  const { audiences = [], follows = [] } = list.value ?? {};
  const showLink = ({ name, link }) => openDialog(`The link for ${name}`, () => [
    h('p', null, 'Whoever in your circle has this link sees these albums, and later ones. Send it privately.'), linkBox(link, name), row(button('Close', closeDialog)),
  ]);
  const renew = ({ name }) => confirm(`Renew the link for ${name}?`,
    'The old link keeps the albums that it has, and gets nothing more. You then send the new one to those who should stay.', 'Renew', '/api/albums/renew', { name });
  const unfollow = ({ id, from }) => confirm(`Stop following ${from}?`,
    'What you have fetched stays. This home no longer helps to keep those albums, and you need the link to see them again.', 'Stop following', '/api/albums/unfollow', { id });
  return audiences.length + follows.length > 0 && card('album-links', 'Links', null, h('ul', { class: 'list' },
    audiences.map((a) => h('li', { class: 'row', 'data-key': a.name }, h('span', { class: 'grow' }, 'You share ', count(a.albums.length, 'album'), ' with ', filename(a.name)),
      button('Show the link', () => showLink(a), null, `Show the link for ${a.name}`), button('Renew', () => renew(a), 'quiet', `Renew the link for ${a.name}`))),
    follows.map((f) => h('li', { class: 'row', 'data-key': f.id }, h('span', { class: 'grow' }, 'You follow ', count(f.albums, 'album'), ' from ', filename(f.from)),
      button('Stop following', () => unfollow(f), 'quiet', `Stop following ${f.from}`)))));
}

function enlarge(album, file) {
  const pictures = files.value.files.filter((f) => f.picture);
  let at = pictures.indexOf(file);
  const step = (by) => () => {
    at = (at + by + pictures.length) % pictures.length;
    redraw();
  };
  openDialog(album.title, () => [
    h('div', { class: 'album-large' }, pictureOf(album, { file: pictures[at].file, large: true }, 1400, pictures[at].name)),
    note(filename(pictures[at].name)),
    row(button('Previous', step(-1)), button('Next', step(1)), button('Close', closeDialog)),
  ], 'wide');
}

function albumCard(album) {
  const fetchTo = () => pickFolder('Where should the album go?', ({ ref }) => post('/api/albums/fetch', { id: album.id, to: ref }));
  const unshare = () => confirm(`Withdraw ${album.title}?`, 'No home serves it any more. What readers have fetched stays theirs.', 'Withdraw', '/api/albums/unshare', { id: album.id });
  const keep = (wanted) => {
    album.keep = wanted;
    api('/api/albums/keep', { id: album.id, keep: wanted }).catch(showError).finally(reload);
  };
  const back = () => {
    view.open = null;
    redraw();
  };
  const cell = (file) => h('li', { 'data-key': file.file }, file.picture
    ? h('button', { type: 'button', class: 'quiet', 'aria-label': file.name, onclick: () => enlarge(album, file) }, pictureOf(album, { file: file.file }, 300))
    : h('div', { class: 'album-file' }, filename(file.name), note(size(file.bytes))));
  return card('album', filename(album.title), [
    button('All albums', back, 'quiet'),
    album.mine && [button('Withdraw', unshare), button('Update from a folder', () => share(album))],
    button('Save to this computer', fetchTo, album.mine ? null : 'primary'),
  ],
  note(`${origin(album)}: ${facts(album)}. `, album.standing && prose(album.standing)),
  !album.mine && checkbox('keep', album.keep, keep, 'Help to keep it: if too many of the homes that hold it are lost, keep a copy on our gateway'),
  failure(files.error), files.loading && note('Fetching the list of files…'),
  h('ul', { class: 'album-tiles small', 'data-key': 'files' }, files.value?.files.map(cell)),
  h('div', { class: 'row', 'data-key': 'pages' },
    view.first > 0 && button('Earlier files', () => openAlbum(album, view.first - pageSize)),
    files.value?.more > 0 && button(`Later files (${files.value.more})`, () => openAlbum(album, view.first + pageSize))));
}

const shareOutcome = (shared, job) => succeeded(job) && [
  h('p', null, filename(shared.title), ` is shared with ${shared.audience}: ${count(shared.files, 'file')}, ${size(shared.bytes)}. `,
    shared.new_audience ? 'Send them this link, privately. They paste it once, under Albums.' : 'Those who follow this link have it already.'),
  linkBox(shared.link, shared.audience),
];

const fetchOutcome = (fetched) => fetched?.path && h('p', null, `${count(fetched.files, 'file')} saved in `, filename(fetched.path), '.',
  fetched.already_there > 0 && ` Already there: ${count(fetched.already_there, 'file')}.`);

function draw() {
  const shareEnded = view.sharing && state.jobs.share?.running === false;
  const outdated = Date.now() - view.loadedAt > 30_000 && !list.loading;
  if (shareEnded || outdated) {
    view.sharing &&= !shareEnded;
    view.loadedAt = Date.now();
    queueMicrotask(reload);
  }
  const open = list.value?.albums.find(({ id }) => id === view.open);
  return [jobCard('share', 'Sharing', shareOutcome), jobCard('fetch', 'Saving an album', fetchOutcome), open ? albumCard(open) : [albumsCard(), linksCard()]];
}

function enter() {
  Object.assign(view, { open: null, words: '', notes: [] });
  reload();
}

export const albums = { id: 'albums', title: 'Albums', draw, enter };
