// How homes find each other again: one shows its address, and a friend calls it.
import { api, h } from './porch.js';
import { button, field, form, item, note, prose, secret } from './parts.js';
import { closeDialog, openDialog } from './actions.js';

const callout = (level, text) => h('div', { class: `callout ${level}` }, item(level, prose(text)));

async function showAddress(at) {
  const answer = await api('api/v1/address', { at });
  openDialog('This gateway’s address', () => [
    answer.warning && callout('warning', answer.warning),
    answer.warning && form('address', field('This home’s public address or name', { name: 'at' }), 'Use this address', (values) => showAddress(values.at)),
    h('p', null, 'Send this to any friend in your circle. On their Porch page they choose “Reconnect” and paste it.'),
    secret(answer.address),
  ]);
}

export const reconnect = () => openDialog('Reconnect', (s) => [
  note('Homes can lose each other when the one that can be dialled gets a new address or a new gateway. That home shows its address, and any friend calls it.'),
  form('own-address', null, 'Show this gateway’s address', () => showAddress(''), s.circle.key ? 'plain' : 'primary'),
  s.circle.key && form('call',
    h('label', null, 'The address that your friend sent',
      h('textarea', { name: 'address', rows: 3, required: true, autocapitalize: 'none', spellcheck: 'false' })),
    'Call', async ({ address }) => {
      const answer = await api('api/v1/call', { address });
      openDialog('Reconnect', () => [callout('ok', answer.text), button('Done', closeDialog, 'primary')]);
    }),
]);
