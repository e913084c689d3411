// The recovery sheet, as it is shown and printed.
import { api, h, svg } from './porch.js';
import { closeDialog, openDialog, post } from './state.js';
import { button, note, row } from './parts.js';

// A ticket in groups can be read out and typed. Porch takes it either way.
const grouped = (ticket) => ticket.match(/.{1,6}/g).join(' ');

function qrCode(rows) {
  const dark = rows.flatMap((modules, y) => modules.map((isDark, x) => (isDark ? `M${x} ${y}h1v1h-1z` : ''))).join('');
  return svg('svg', { class: 'ticket-code', viewBox: `0 0 ${rows.length} ${rows.length}`, role: 'img', 'aria-label': 'The ticket as a QR code' }, svg('path', { d: dark }));
}

// sheet draws one with words, or the page with only the ticket that goes with an earlier one.
export function sheet({ words, fingerprint, computer, ticket, ticket_code: code }) {
  return h('article', { class: 'sheet', 'data-key': 'sheet' },
    h('h2', null, words ? 'Porch recovery sheet' : 'Porch: the ticket for the recovery sheet'),
    words && h('ol', { class: 'words' }, words.map((word, i) => h('li', null, h('span', null, `${i + 1}.`), ' ', word))),
    h('p', null, words
      ? 'These words open every backup of this home. Nobody else has them, and Porch does not keep them. Keep this sheet in another building, and away from others.'
      : 'Keep this page with the 24 words. It tells a new router where your circle is, and opens nothing.'),
    h('p', null, h('strong', null, 'After a fire or a theft: '),
      'put Porch on a new router, and get a pairing code from its page. Install Porch on a computer, open it, and choose “Get a backup back”.'),
    h('dl', null,
      h('dt', null, 'Home fingerprint'), h('dd', null, h('code', null, fingerprint)),
      h('dt', null, 'Made'), h('dd', null, `${new Date().toLocaleDateString('en-CA')}, on the computer called ${computer}`),
      h('dt', null, 'Someone in my circle'), h('dd', { class: 'blank' }),
      h('dt', null, 'Ticket'),
      h('dd', null, ticket ? [code && qrCode(code), h('code', { class: 'ticket' }, grouped(ticket))] : 'None yet. Porch reminds you to print one when you have joined a circle.')));
}

export async function showTicket() {
  const made = await api('/api/ticket', {});
  async function kept() {
    await post('/api/ticket/kept');
    closeDialog();
  }
  openDialog('Your circle’s ticket', () => [
    sheet(made),
    note('Any friend in the circle can also send you a new ticket.'),
    row(button('Print', () => print(), 'primary'), button('It is with my sheet', kept)),
  ], 'wide');
}
