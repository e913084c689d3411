// Logging in, and setting the password.
import { api, h, login } from './porch.js';
import { app, change, state } from './state.js';
import { card, field, form, note } from './parts.js';
import { closeDialog, openDialog } from './actions.js';

// A letter with an accent is typed differently on different keyboards.
const typed = (password) => password.normalize();

// A password manager wants a user name to file the password under.
const user = () => h('input', { name: 'user', value: 'porch', autocomplete: 'username', hidden: true });

const newPassword = () => [
  field('New password', { type: 'password', name: 'password', minlength: 8, autocomplete: 'new-password' }, 'At least 8 characters.'),
  field('The same again', { type: 'password', name: 'again', autocomplete: 'new-password' }),
];

async function setPassword({ password, again }, proof) {
  if (password !== again) throw new Error('The two passwords differ.');
  login.token = (await api('api/v1/password', { ...proof, password: typed(password) })).token;
}

const whereLinksAre = () => ['in the router’s own settings, under Services › Porch, or from ', h('code', null, 'porchd link'), '.'];

// gate is what stands between a guest and the rest of the page.
export function gate() {
  const narrow = (...content) => h('div', { class: 'narrow', 'data-key': 'gate' }, card(...content));
  if (state.link) {
    return narrow('claim', 'Choose a password', null,
      note('It guards this page. It is not your 24 words, and it opens no backup.'),
      form('claim', [user(), newPassword()], 'Set the password', async (values) => {
        await setPassword(values, { link: state.link });
        await app.refresh();
        change({ link: null });
      }));
  }
  if (!state.summary.password_set) {
    return narrow('unclaimed', 'No password is set yet', null,
      h('p', null, 'So that a guest on the Wi-Fi cannot take it over, the first password is set through a one-time link. Get one ', whereLinksAre()));
  }
  return narrow('login', 'Log in to see more', null,
    form('login', [user(), field('Password', { type: 'password', name: 'password', autocomplete: 'current-password' })], 'Log in', async ({ password }) => {
      login.token = (await api('api/v1/login', { password: typed(password) })).token;
    }),
    note('Forgotten it? A one-time link sets a new one. Get it ', whereLinksAre()));
}

export async function logOut() {
  await api('api/v1/logout', {}).catch(() => {}); // forgetting the token here is enough
  login.token = null;
  await app.refresh();
}

export const changePassword = () => openDialog('Change the password', () => form('password', [
  user(),
  field('Present password', { type: 'password', name: 'current', autocomplete: 'current-password', autofocus: true }),
  newPassword(),
  note('Every other browser is logged out.'),
], 'Change it', async (values) => {
  await setPassword(values, { current: typed(values.current) });
  closeDialog();
}));
