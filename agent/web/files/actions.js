// What the owner can do, each in a dialog.
import { api, count, h, sentence, size } from './porch.js';
import { app, change, state } from './state.js';
import { button, field, form, item, name, note, prose, secret } from './parts.js';

let steps = 0;

// body is drawn again with every new status.
export const openDialog = (title, body) => change({ dialog: { title, body, step: ++steps }, forms: {}, copied: null });

export const closeDialog = () => change({ dialog: null });

export const p = (...content) => h('p', null, content);
export const code = (text) => h('code', null, text);
export const callout = (level, ...content) => h('div', { class: `callout ${level}` }, item(level, content));
const done = (title, ...content) => openDialog(title, () => [callout('ok', content), button('Done', closeDialog, 'primary')]);

// act is for an action that asks nothing first. A failure gets a dialog.
export async function act(title, path, then) {
  try {
    then(await api(path, {}));
  } catch (error) {
    openDialog(title, () => callout('failure', prose(error.message)));
  }
  await app.refresh();
}

const nameInput = (s, attributes) => field('This home’s name', { name: 'home', value: s.gateway.name, maxlength: 64, autocapitalize: 'sentences', ...attributes },
  'The other homes see it, as in “The blue house”.');

// A home without a name is asked for one as it enters a circle. Otherwise its friends see only a number.
const askName = (s, attributes) => !s.gateway.name && h('div', { 'data-key': 'name' }, nameInput(s, attributes));
const saveName = (home) => home && api('api/v1/name', { name: home });

export const rename = () => openDialog('Name this home', (s) => form('name', nameInput(s, { autofocus: true }), 'Save the name', async ({ home }) => {
  await saveName(home);
  closeDialog();
}));

export function invite() {
  const title = state.status.circle.key ? 'Invite a home' : 'Start a circle';
  openDialog(title, (s) => form('invite', [
    p('A friend with Porch on their router keeps pieces of your backups, and you keep pieces of theirs. Neither can read the other’s.'),
    !s.circle.key && note('This gateway will keep the list of the circle’s homes. If a friend has a circle already, join theirs instead.'),
    askName(s, { autofocus: true }),
  ], 'Make an invitation', async ({ home }) => {
    await saveName(home);
    const answer = await api('api/v1/invite', {});
    openDialog(title, () => [
      answer.caution && callout('warning', prose(answer.caution)),
      answer.warning ? callout('warning', sentence(answer.warning)) : p('Send this to your friend in private. On their Porch page they choose “Join a circle” and paste it.'),
      secret(answer.ticket),
      !answer.warning && note('It admits one home, within a week. Keep a copy with your 24 words: it is also the circle’s address.'),
    ]);
  }));
}

export const join = () => openDialog('Join a circle', (s) => form('join', [
  h('label', null, 'The invitation that your friend sent',
    h('textarea', { name: 'ticket', rows: 5, required: true, autofocus: true, autocapitalize: 'none', spellcheck: 'false' })),
  askName(s),
], 'Join', async ({ ticket, home }) => {
  await saveName(home);
  await api('api/v1/join', { ticket });
  done('Join a circle', 'This home is in the circle. Keep the invitation with your 24 words: it is the circle’s address.');
}));

export const pause = () => openDialog('Pause transfers', () => form('pause', [
  p('Computers can still back up to the gateway, but nothing goes to the other homes or comes from them.'),
  h('label', null, 'For how long', h('select', { name: 'length', autofocus: true },
    [['1h', 'An hour'], ['8h', 'Eight hours'], ['1d', 'A day'], ['', 'Until I resume']].map(([value, label]) => h('option', { value }, label)))),
], 'Pause', async ({ length }) => {
  await api('api/v1/pause', { for: length });
  closeDialog();
}));

export const resume = () => act('Resume', 'api/v1/resume', () => {});

export const adoptDisk = () => openDialog('Use this disk', () => form('adopt', [
  p('The gateway will use the disk that is plugged in now, and ask the other homes what they hold. Backups that had not left the old disk are not on this one.'),
  h('label', { class: 'check' }, h('input', { type: 'checkbox', name: 'inherit' }), 'The disk comes from this home’s earlier gateway'),
], 'Use this disk', async ({ inherit }) => {
  await api('api/v1/adopt-disk', { from_old_gateway: Boolean(inherit) });
  closeDialog();
}));

export const revoke = (vault) => openDialog(['Revoke ', name(vault.name), '?'], () => form('revoke',
  p('It can then neither back up here nor read its backups. The backups stay, and your 24 words open them on another computer.',
    vault.held_bytes > 0 && ` The ${size(vault.held_bytes)} that it holds for other homes will have to be rebuilt.`),
  'Revoke', async () => {
    await api('api/v1/revoke', { name: vault.name });
    closeDialog();
  }, 'danger'));

export const undelete = (vault) => openDialog('Bring back from the trash', () => form('undelete', [
  p(name(vault.name), ` has ${size(vault.trash_bytes)} of deleted backups in the trash.`),
  h('label', null, 'Bring back', h('select', { name: 'within', autofocus: true },
    [['', 'All of it'], ['1d', 'What was deleted in the last day'], ['7d', 'What was deleted in the last week']].map(([value, label]) => h('option', { value }, label)))),
], 'Bring it back', async ({ within }) => {
  const back = await api('api/v1/undelete', { name: vault.name, within });
  done('Bring back from the trash', back.archives ? `${size(back.bytes)} is back, in ${count(back.archives, 'archive')}.` : 'Nothing was deleted in that time.');
}));

export const grantRestic = (repository) => openDialog('Make a restic credential', () => form('restic', [
  field('Name of the repository', { name: 'repository', value: repository, autofocus: true }, 'Letters, digits, dots and dashes. A new name makes a new repository.'),
  h('label', { class: 'check' }, h('input', { type: 'checkbox', name: 'append' }), 'It may add backups, but not delete any'),
], 'Make the credential', async (values) => {
  const grant = await api('api/v1/restic', { repository: values.repository.trim(), append_only: Boolean(values.append) });
  openDialog('Your restic credential', () => [
    (grant.warnings ?? []).map((warning) => callout('warning', prose(sentence(warning)))),
    p('Paste these lines into a shell, then use restic as always. They are shown only this once.'),
    secret(grant.shell, 'long'),
  ]);
}));
