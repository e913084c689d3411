// The first run, as four steps.
import { count, h, size } from './porch.js';
import { icon } from './icons.js';
import { button, card, name, note, prose } from './parts.js';
import { invite, join } from './actions.js';
import { pair } from './pair.js';
import { reconnect } from './address.js';
import { remedy } from './verdict.js';

function steps(s) {
  const disk = s.concerns.find((concern) => concern.kind === 'disk');
  const lack = s.circle.key && s.concerns.find((concern) => concern.kind === 'no_holders');
  const device = s.vaults.find((vault) => vault.paired);
  const circleText = () => {
    if (s.circle.homes > 0) return [`This home is in a circle with ${count(s.circle.homes, 'other')}. `, lack && prose(lack.text)];
    return s.circle.key ? 'Your circle is waiting for its first friend.' : 'Your backups will be kept, encrypted, in the homes of friends who have Porch too.';
  };
  return [{
    title: disk && s.buffer.disk !== 'missing' ? 'Prepare the disk' : 'Plug in a disk',
    done: s.buffer.ready,
    text: disk ? prose(`${disk.text} ${disk.advice ?? ''}`) : `The disk is ready, with ${size(s.buffer.size_bytes)} for backups on their way.`,
    buttons: (kind) => disk && remedy(disk, s, kind),
  }, {
    title: 'Start or join a circle',
    done: s.circle.homes > 0 && !lack,
    text: circleText(),
    buttons: (kind) => s.buffer.ready && [button(s.circle.key ? 'Invite a home' : 'Start a circle', invite, kind), s.circle.homes === 0 && button('Join a circle', join)],
  }, {
    title: 'Pair a computer',
    done: Boolean(device),
    text: device ? [name(device.name), ' is paired.'] : 'The first computer shows you 24 words. After a fire they bring everything back.',
    buttons: (kind) => s.buffer.ready && button('Pair a computer', pair, kind),
  }, {
    title: 'Make the first backup',
    text: 'On the computer, Porch asks which folders to keep, and then starts.',
    buttons: () => null,
  }];
}

export function firstRun(s) {
  const all = steps(s);
  const next = all.find((step) => !step.done);
  return card('setup', 'Get started', null,
    h('ol', { class: 'list steps' }, all.map((step, i) => h('li', { class: step.done ? 'ok' : 'setup', 'aria-current': step === next && 'step' },
      step.done ? icon('ok') : h('span', { class: 'step', 'aria-hidden': 'true' }, i + 1),
      h('div', null, h('h3', null, step.title, step.done && h('span', { class: 'unseen' }, ' (done)')), note(step.text)),
      h('div', { class: 'row' }, !step.done && step.buttons(step === next ? 'primary' : null))))),
    !s.gateway.home && !s.circle.key && h('p', { class: 'callout' }, h('strong', null, 'Replacing a lost gateway?'), ' Skip step 2. Choose “Pair a computer”, then “Get a backup back”. ',
      'If it cannot reach the circle, have a friend call this gateway: ', button('Reconnect', reconnect)));
}
