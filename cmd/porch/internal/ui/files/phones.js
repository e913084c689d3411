// Phones: add one, look through its photos, get them back, and free their space.
import { ago, api, count, h, size, svg } from './porch.js';
import { icon } from './icons.js';
import { closeDialog, closeDialogs, loader, openDialog, post, redraw, state } from './state.js';
import { button, callout, card, checkbox, failure, field, filename, form, item, jobCard, note, prose, row, when } from './parts.js';
import { pickFolder } from './picker.js';
import { picture } from './pictures.js';

const listing = loader('/api/phones/list');
const folder = loader('/api/phones/browse');
let browsing = null; // the name of the phone whose photos are shown
let listedAt = 0;
let wasFreeing = false;

const total = (stages) => Object.values(stages).reduce((sum, bytes) => sum + bytes, 0);
const lines = (result) => result?.lines?.map((line) => h('p', null, prose(line)));

function list() {
  listedAt = Date.now();
  return listing.load();
}

// Adding a phone

const plainHTTPWarning = 'Anyone who can listen on your network will see this phone’s photos and its password. Choose this only if the app refuses the certificate.';

// add asks for a new phone or, given one, for its new password.
function add(phone) {
  let plain = false;
  async function submit({ name = phone.name }) {
    const login = await api('/api/phones/add', { name: name.trim(), plain_http: plain, new_password: Boolean(phone) });
    closeDialogs();
    showLogin(login);
    list();
  }
  openDialog(phone ? 'A new password' : 'Add a phone', () => form('add-phone', submit, [
    phone ? note('The old password ends. The photos stay, and the phone does not send them again.')
      : field('What to call it', { name: 'name', required: true, autofocus: true, maxlength: 58 }),
    checkbox('plain', plain, (checked) => { plain = checked; }, 'Allow plain HTTP'),
    plain && callout('warning', plainHTTPWarning),
  ], phone ? 'Make a new password' : 'Add', button('Cancel', closeDialog)));
}

function qrCode(rows) {
  const squares = rows.flatMap((digits, y) => [...digits].map((digit, x) => (digit === '1' ? `M${x} ${y}h1v1h-1z` : '')));
  return svg('svg', { class: 'qr-code', viewBox: `0 0 ${rows.length} ${rows.length}`, role: 'img', 'aria-label': 'A QR code of the address, the user name and the password' },
    svg('path', { d: squares.join('') }));
}

function showLogin(login) {
  const { hostname, port, protocol } = new URL(login.url);
  const fact = (label, value, key) => h('div', null, h('dt', null, label), h('dd', null, h('code', { id: key }, value)));
  openDialog('Set up the phone’s app', () => [
    note('Give an app on the phone these. The password is shown only now. The phone’s camera can copy them from the code.'),
    h('div', { class: 'phone-login' },
      h('dl', null, fact('Address', login.url, 'phone-url'), fact('Server and port', `${hostname}  ${port}`),
        fact('User name', login.user, 'phone-user'), fact('Password', login.password, 'phone-password')),
      login.qr && qrCode(login.qr)),
    login.warnings?.map((text) => item('warning', text)),
    callout('warning', login.two_way_warning),
    login.apps.map((app) => h('details', { 'data-key': app.name }, h('summary', null, `${app.name} (${app.systems})`),
      h('ol', { class: 'phone-steps' }, app.steps.map((step) => h('li', null, step))))),
    protocol === 'https:' && h('details', { 'data-key': 'certificate' }, h('summary', null, 'If the app asks about a certificate'),
      note('It is self-signed. Its SHA-256 fingerprint is ', h('code', null, login.certificate_sha256))),
    row(button('Done', closeDialog, 'primary')),
  ], 'wide');
}

// Keys and passwords

function unlock(phone) {
  async function submit({ secret }) {
    await api('/api/phones/unlock', { name: phone.name, secret });
    closeDialog();
    await list();
  }
  openDialog('Give this computer the key', () => form('unlock-phone', submit,
    field('The phone’s key, or the 24 words of the recovery phrase', { name: 'secret', rows: 3, required: true, autofocus: true },
      'A computer that has the key shows it under Phones, More.'),
    'Keep the key', button('Cancel', closeDialog)));
}

async function showKey(phone) {
  const key = await api('/api/phones/key', { name: phone.name });
  openDialog('The key to its photos', () => [
    note('Give this to another computer of your home, under Phones. It cannot be taken back, so carry it as you would a password.'),
    h('p', { class: 'phone-key' }, h('code', null, key)),
    row(button('Close', closeDialog)),
  ]);
}

function revoke(phone) {
  async function submit() {
    await api('/api/phones/revoke', { name: phone.name });
    closeDialogs();
    await list();
  }
  openDialog('Revoke this phone', () => form('revoke-phone', submit, note('Its password ends at once. Its photos stay.'), 'Revoke', button('Cancel', closeDialog)));
}

// Getting back and freeing

const get = (name, path) => pickFolder('Where should the files go?', async ({ ref }) => {
  closeDialogs();
  await post('/api/phones/get', { name, path, to: ref });
});

// free says what a request would come to, and asks before it does that.
function free(request, what) {
  const plan = loader('/api/phones/plan-free');
  async function submit() {
    await post('/api/phones/free', request);
    wasFreeing = true;
    closeDialogs();
  }
  openDialog('Free space', () => [
    h('p', { 'data-key': 'what' }, what),
    failure(plan.error),
    plan.loading && note('Counting…'),
    plan.value && !plan.value.nothing ? form('free-phone', submit, lines(plan.value), 'Move to the trash', button('Cancel', closeDialog))
      : [lines(plan.value), row(button('Close', closeDialog))],
  ]);
  plan.load(request);
}

function more(phone) {
  const { name } = phone;
  const action = (label, run, kind) => h('li', null, button(label, run, kind));
  openDialog(filename(name), () => [
    h('ul', { class: 'lines' },
      phone.has_key && [
        action('Free the space of deleted photos', () => free({ name, deleted: true },
          'This gives up what the phone has deleted or replaced. If it was stolen, that may be everything.')),
        phone.stage === 'unreachable' && action('Give up what is lost', () => free({ name, lost: true }, 'This gives up what cannot be read any more.')),
        action('Show the key, for another computer', () => showKey(phone)),
        action('New password', () => add(phone)),
      ],
      !phone.revoked && action('Revoke this phone', () => revoke(phone), 'danger'),
      phone.revoked && phone.has_key && action('Remove it with all its photos', () => free({ name, all: true }, 'This gives up everything that the phone has sent.'), 'danger')),
    row(button('Close', closeDialog)),
  ]);
}

// The list

const stageWords = { unreachable: 'some of it cannot be reached', buffered: 'not all of it is offsite yet', offsite: 'offsite, short of spares' };

function phoneRow(phone) {
  const { name } = phone;
  const facts = phone.last_upload_unix
    ? [`Last upload ${ago(Date.now() / 1000 - phone.last_upload_unix)}`, size(total(phone.stages)), stageWords[phone.stage] ?? 'sent to the other homes']
    : ['No upload yet'];
  if (phone.revoked) facts.push('revoked');
  if (phone.plain_http) facts.push('may use plain HTTP');
  const used = phone.has_key && phone.last_upload_unix > 0;
  return h('li', { class: 'stack', 'data-key': name },
    h('h3', null, filename(name)),
    note(facts.join(' · ')),
    phone.warning && item('failure', prose(phone.warning)),
    phone.waiting && item('busy', prose(phone.waiting)),
    row(
      used && button('Photos', () => browse(name, '', true), 'primary', `Photos of ${name}`),
      used && button('Get all back', () => get(name, ''), '', `Get all of ${name} back`),
      !phone.has_key && !phone.waiting && button('Give this computer the key', () => unlock(phone), '', `Give this computer the key of ${name}`),
      phone.last_upload_unix > 0 && phone.stage === 'buffered' && button('Send now', () => post('/api/phones/send', { name }), '', `Send ${name} now`),
      button('More', () => more(phone), 'quiet', `More about ${name}`)));
}

function listCard() {
  const { value, error } = listing;
  return card('phones', 'Phones', button('Add a phone', () => add(), 'primary'),
    failure(error ?? value?.problem),
    value?.partial && callout('busy', 'Homes that do not answer may hold more.'),
    value?.phones.length === 0 && note('A phone sends its photos to the gateway whenever it is at home, with an app such as PhotoSync or FolderSync. It can add photos, but read none.'),
    value?.phones.length > 0 && h('ul', { class: 'list', 'data-key': 'list' }, value.phones.map(phoneRow)));
}

// Looking through the photos

function browse(name, path, fresh, skip) {
  if (name !== browsing) folder.clear();
  browsing = name;
  return folder.load({ name, path, fresh, skip });
}

const hasPicture = (file) => /\.(jpe?g|png|gif|webp)$/i.test(file.name) && file.state !== 'lost';
const pictureOf = (file, side, label) => picture('/api/phones/picture', { name: browsing, version: file.version, side }, side, label);

function showFile(file) {
  const name = browsing;
  openDialog(filename(file.name), () => [
    hasPicture(file) && pictureOf(file, 640, file.name),
    note([when(file.modified_unix * 1000), size(file.bytes), file.state].filter(Boolean).join(' · ')),
    row(button('Get it back', () => get(name, file.path), 'primary'),
      button('Free its space', () => free({ name, path: file.path }, ['This gives up every version of ', filename(file.name), '.']), 'danger'),
      button('Close', closeDialog)),
  ], 'wide');
}

function tile(entry) {
  const onclick = () => (entry.files ? browse(browsing, entry.path) : showFile(entry));
  return h('li', { 'data-key': `${entry.path} ${entry.version}` },
    h('button', { type: 'button', class: 'quiet', 'aria-label': entry.name, onclick },
      h('span', { class: 'face' }, icon(entry.files ? 'folder' : 'file'), !entry.files && hasPicture(entry) && pictureOf(entry, 160)),
      filename(entry.name),
      h('span', { class: 'note' }, entry.files ? `${count(entry.files, 'file')}, ${size(entry.bytes)}` : entry.state ?? size(entry.bytes))));
}

function folderCard() {
  const name = browsing;
  const here = folder.value;
  const current = here?.trail.at(-1);
  const turn = (label, by) => button(label, () => browse(name, current.path, false, here.skip + by * here.page));
  const leave = () => {
    browsing = null;
    redraw();
  };
  return card('phone-photos', ['Photos of ', filename(name)], button('All phones', leave),
    failure(folder.error),
    !here && folder.loading && note('Reading the list of its files…'),
    here && [
      here.caveats?.map((text) => item('warning', prose(text))),
      h('div', { class: 'row', 'data-key': 'trail' },
        here.trail.map((step) => h('button', { type: 'button', class: 'chip', onclick: () => browse(name, step.path) }, filename(step.name)))),
      here.total === 0 && note('There is nothing here.'),
      h('ul', { class: 'phone-tiles', 'data-key': 'tiles' }, here.items.map(tile)),
      h('div', { class: 'row', 'data-key': 'actions' },
        here.skip > 0 && turn('Newer', -1),
        here.skip + here.page < here.total && turn('Older', 1),
        here.total > 0 && button('Get this folder back', () => get(name, current.path)),
        here.total > 0 && current.path && button('Free its space', () =>
          free({ name, path: current.path }, ['This gives up all that is in ', filename(current.name), '.']), 'danger', 'Free this folder’s space')),
    ]);
}

// refresh keeps the list recent, and reads the photos again after some were freed.
function refresh() {
  const freed = wasFreeing && !state.jobs['phone-free']?.running;
  if (freed) wasFreeing = false;
  if (freed && browsing) browse(browsing, folder.value?.trail.at(-1).path, true);
  const old = !listing.loading && !listing.error && Date.now() - listedAt > 10_000;
  if (freed || old) list();
}

export const phones = {
  id: 'phones',
  title: 'Phones',
  enter: list,
  draw() {
    queueMicrotask(refresh);
    return [
      jobCard('phone-get', 'Getting photos back', lines),
      jobCard('phone-free', 'Freeing space', lines),
      jobCard('phone-send', 'Sending to the other homes', lines),
      browsing ? folderCard() : listCard(),
    ];
  },
};
