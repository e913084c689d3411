// The one sentence, the one thing to do, and whatever else needs attention.
import { h, span } from './porch.js';
import { icon } from './icons.js';
import { button, card, fold, item, levelWords, note, prose } from './parts.js';
import { adoptDisk, invite, join, resume } from './actions.js';
import { reconnect } from './address.js';
import { stageBar } from './devices.js';

// headline splits off the first sentence.
export function headline(summary) {
  const end = summary.indexOf('. ') + 1;
  return end ? [summary.slice(0, end), summary.slice(end)] : [summary];
}

export function remedy(concern, s, kind) {
  switch (concern.action) {
    case 'invite':
      return [button(s.circle.key ? 'Invite a home' : 'Start a circle', invite, kind), s.circle.homes === 0 && button('Join a circle', join)];
    case 'call': return [button('Reconnect', reconnect, kind)];
    case 'resume': return [button('Resume', resume, kind)];
    case 'adopt-disk': return [button('Use this disk', adoptDisk, kind)];
    default: return null;
  }
}

const causeOf = (s) => s.concerns.find((concern) => concern.kind === s.cause);

export function timeUntilSafe(s) {
  const { safe } = s.protection.seconds_to;
  if (safe == null || s.wan.held_back) return null;
  return safe < 60 ? 'Safe in under a minute.' : `Safe in about ${span(safe)}.`;
}

// What is wrong with a disk is technical, and the sentence has said it plainly, so it comes last.
function advice({ kind, text, advice: todo }) {
  const strong = todo && h('strong', null, prose(todo));
  return h('div', { class: 'advice' }, kind === 'disk' ? [h('p', null, strong), h('p', null, prose(text))] : h('p', null, prose(text), ' ', strong));
}

function details(s) {
  const cause = s.level !== 'setup' && causeOf(s);
  const buttons = cause && remedy(cause, s, 'primary');
  const moving = s.level === 'busy' && s.buffer.ready && ['buffered', 'offsite'].includes(s.protection.stage);
  return [
    cause && cause.kind !== 'starting' && advice(cause),
    buttons && h('div', { class: 'row', 'data-key': 'remedy' }, buttons),
    moving && [stageBar(s.protection, s),
      h('p', { 'data-key': 'estimate' }, timeUntilSafe(s), s.buffer.intake_waits ? ' A computer is waiting for room to hand over more.' : ' The gateway sends it by itself.')],
  ];
}

// verdict shows news, with the details of status s if the reader may see them.
export function verdict(news, s) {
  const [first, rest] = headline(news.summary);
  return h('section', { class: `verdict ${news.level}`, 'data-key': 'verdict', 'aria-label': levelWords[news.level] },
    icon(news.level), h('div', null, h('h1', null, first, rest && h('span', null, rest)), s && details(s)));
}

export function concerns(s) {
  // The sentence, the first run and the list of devices have told these.
  const rest = s.concerns.filter((concern) => concern !== causeOf(s) && concern.level !== 'setup' && !['starting', 'quiet'].includes(concern.kind));
  const [shown, more] = fold('concerns', rest, 3);
  return rest.length > 0 && card('concerns', 'Also worth knowing', null,
    h('ul', { class: 'list' }, shown.map((concern) => h('li', { class: 'row spread' },
      item(concern.level, h('p', null, prose(concern.text)), concern.advice && note(prose(concern.advice))),
      h('div', { class: 'row' }, remedy(concern, s))))),
    more);
}
