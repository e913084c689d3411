// The circle as a picture, and the same as a table.
import { count, h, size, svg } from './porch.js';
import { change, state } from './state.js';
import { button, card, fold, name, note } from './parts.js';
import { invite, join } from './actions.js';
import { reconnect } from './address.js';

const width = 400;
const height = 290;
const mostNamed = 10;
const mostDrawn = 36;

const title = (home) => home.name || `Home ${home.id}`;
const partner = (home) => home.holder || home.we_hold_bytes > 0;
const words = (link) => ({ online: 'Online', away: 'Away' }[link] ?? [h('span', { class: 'wordy' }, 'Online, '), link]);

// What a home has itself lately said of the pieces that it holds for this one.
const pieceWords = {
  readable: 'Has our pieces',
  delayed: 'Has our pieces, but cannot send them at once',
  asking: 'Being asked about our pieces',
  unsure: 'Cannot say yet what it has',
  silent: 'No word of our pieces lately',
  failed_audit: 'Failed a check of our pieces',
  disk_trouble: 'Its disk does not work',
  lost: 'Our pieces there count as lost',
};
const troubled = (home) => ['silent', 'failed_audit', 'disk_trouble', 'lost'].includes(home.blocks);

function pieces(home) {
  const nothingToTell = home.they_hold_bytes === 0 && !['disk_trouble', 'lost'].includes(home.blocks);
  if (!home.blocks || nothingToTell) return null;
  return h('p', { class: troubled(home) ? 'note pieces warning toned' : 'note pieces' }, pieceWords[home.blocks]);
}

// A home that nothing has been exchanged with lately has no connection to describe.
function linkTo(home, s) {
  if (!home.online) return 'away';
  const peer = s.wan.peers.find((one) => one.key === home.gateway);
  if (!peer) return 'online';
  return peer.relayed ? 'relayed' : 'direct';
}

function around(i, n, rx, ry) {
  const angle = 2 * Math.PI * (i / n + (n <= 2 ? 0.25 : 0));
  return [width / 2 + rx * Math.sin(angle), height / 2 - ry * Math.cos(angle)].map((at) => Number(at.toFixed(1)));
}

// A house with a light in its door is online.
const house = (x, y, scale, kind) => svg('g', { class: `house ${kind}`, transform: `translate(${x} ${y}) scale(${scale})` },
  svg('circle', { r: 20 }),
  svg('path', { d: 'M-11.5-1 0-11 11.5-1M-8.5-3V10h17V-3' }),
  kind === 'away' ? svg('path', { d: 'M-14 14 14-14' }) : svg('rect', { x: -3, y: 1.5, width: 6, height: 8, rx: 1 }));

const shorten = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join('')}…` : text);

// In a large circle only the homes that this one deals with are drawn as houses.
const drawn = ({ members }) => (members.length <= mostNamed ? members : members.filter(partner).sort((a, b) => b.holder - a.holder).slice(0, mostDrawn));

function picture(s) {
  const { members } = s.circle;
  const inner = drawn(s.circle);
  const outer = members.filter((home) => !inner.includes(home)).slice(0, 240);
  const named = inner.length <= mostNamed && outer.length === 0;
  const spots = inner.map((home, i) => ({ home, link: linkTo(home, s), at: around(i, inner.length, named ? 135 : 128, named ? 101 : 92) }));
  const label = ({ home, at: [x, y] }) => svg('text', { x, y: y < height / 2 - 30 ? y - 27 : y + 36 }, shorten(title(home), inner.length > 6 ? 11 : 16));
  const flat = named && inner.length <= 2;
  return svg('svg', { class: 'picture', viewBox: flat ? `${inner.length === 1 ? 67 : 0} ${height / 2 - 45} ${width} 105` : `0 0 ${width} ${height}`, role: 'img', 'aria-label': 'This home and the homes around it. The table says the same.' },
    spots.map(({ link, at: [x2, y2] }) => svg('line', { class: link, x1: width / 2, y1: height / 2, x2, y2 })),
    outer.map((home, i) => {
      const rings = Math.ceil(outer.length / 80);
      const [cx, cy] = around(i, outer.length, 188 - 11 * (i % rings), 139 - 10 * (i % rings));
      return svg('circle', { class: home.online ? 'dot' : 'dot away', cx, cy, r: 3 });
    }),
    spots.map(({ home, link, at }) => house(...at, Math.min(1, 14 / inner.length), home.online && troubled(home) ? 'troubled' : link)),
    named && spots.map(label),
    house(width / 2, height / 2, 1.4, 'ours'));
}

function key(s) {
  const links = new Set(drawn(s.circle).map((home) => linkTo(home, s)));
  return h('ul', { class: 'legend key', 'aria-hidden': 'true' }, ['direct', 'relayed', 'online', 'away'].filter((link) => links.has(link)).map((link) =>
    h('li', null, svg('svg', { class: 'picture', viewBox: '0 0 28 8' }, svg('line', { class: link, x1: 1, y1: 4, x2: 27, y2: 4 })), link === 'online' ? 'online, idle' : link)),
  drawn(s.circle).length < s.circle.members.length && h('li', null, 'Dots are the other homes, hollow if away.'));
}

const amount = (bytes) => h('td', { class: 'number' }, bytes ? size(bytes) : '–');

function table(s) {
  const { members } = s.circle;
  const wanted = state.search.trim().toLowerCase();
  const found = members.filter((home) => title(home).toLowerCase().includes(wanted));
  const [shown, rest] = fold('homes', found, 6, (home) => 4 * troubled(home) + 2 * (home.holder && !home.online) + home.holder + partner(home));
  return [
    (members.length > 12 || wanted) && h('input', { type: 'search', placeholder: 'Find a home', 'aria-label': 'Find a home', oninput: (event) => change({ search: event.target.value }) }),
    h('table', null,
      h('thead', null, h('tr', null, ['Home', 'State'].map((text) => h('th', { scope: 'col' }, text)),
        ['Holds for us', 'We hold'].map((text) => h('th', { scope: 'col', class: 'number' }, text)))),
      h('tbody', null, shown.map((home) => h('tr', { 'data-key': home.id },
        h('th', { scope: 'row' }, name(title(home))),
        h('td', { class: home.online ? null : 'warning toned' }, words(linkTo(home, s)), pieces(home)),
        s.buffer.ready ? [amount(home.they_hold_bytes), amount(home.we_hold_bytes)] : [0, 1].map(() => h('td', { class: 'number' }, '?')))))),
    found.length === 0 && note('No home has that name.'),
    rest,
  ];
}

function rule({ k, n }) {
  if (n < 2) return '';
  return k === 1 ? ` Each new backup is copied to ${n} of them.` : ` Each new backup is spread over ${n}, and any ${k} can bring it back.`;
}

export function circle(s) {
  const c = s.circle;
  const tools = !c.refused && [button(c.key ? 'Invite a home' : 'Start a circle', invite), c.homes === 0 && button('Join a circle', join), button('Reconnect', reconnect)];
  if (c.members.length === 0) {
    return card('circle', 'Your circle', tools, note(c.homes ? `${c.homes_online} of ${count(c.homes, 'other home')} online.` : 'There is no other home yet to keep your backups.'));
  }
  return card('circle', 'Your circle', tools,
    h('figure', null, picture(s), key(s)),
    note(`${c.homes_online} of ${count(c.homes, 'other home')} online.`, rule(s.protection), c.leaving && ' This home is leaving.'),
    table(s));
}
