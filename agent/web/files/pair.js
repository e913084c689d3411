// Pairing a computer: what for, where its installer is, and the code.
import { h, span } from './porch.js';
import { state } from './state.js';
import { button, name, note, secret } from './parts.js';
import { act, callout, closeDialog, code, openDialog, p } from './actions.js';

const title = 'Pair a computer';

const paired = (s) => s.vaults.filter((v) => v.paired && !v.name.startsWith('restic:')).map((v) => v.name);

// A phone's browser names the system that it resembles, and has no installer.
function thisSystem() {
  const agent = navigator.userAgent;
  if (/Android|iPhone|iPad|CrOS/.test(agent)) return null;
  return Object.entries({ windows: 'Windows', darwin: 'Mac OS X', linux: 'Linux' }).find(([, word]) => agent.includes(word))?.[0];
}

const warnings = {
  windows: 'If Windows says that it protected your PC, the installer is not signed. Choose “More info”, then “Run anyway”.',
  darwin: 'Drag Porch into Applications and open it. If macOS cannot verify it, choose “Open Anyway” in System Settings › Privacy & Security.',
};

function installers({ downloads, installers_folder: folder }) {
  const system = thisSystem();
  const ours = downloads.filter((one) => one.os === system);
  const offered = ours.filter((one) => one.url);
  const others = downloads.filter((one) => one.url && one.os !== system);
  const link = (one) => h('a', { href: one.url, download: one.file, rel: 'noreferrer', target: '_blank' }, one.title);
  const list = (items, between) => items.flatMap((item, i) => [i > 0 && between, item]);
  const wanted = ours.length > 0 ? list(ours.map((one) => code(one.file)), ' or ') : 'the installer';
  return h('div', { class: 'installers' },
    offered.length > 0
      ? p('Download and install Porch for ', list(offered.map(link), ' or '), '.')
      : p('Install Porch on the computer. Get ', wanted, ' from where this gateway’s package came from.'),
    system in warnings && note(warnings[system]),
    others.length > 0 && note('For another computer: ', list(others.map(link), ', '), '.'),
    offered.length + others.length === 0 && folder && note('This page offers the installers that you put in ', code(folder), ', or name in the setting ', code('download_url'), '.'));
}

function showCode(recovering) {
  const before = paired(state.status);
  return act(title, 'api/v1/pair', (answer) => openDialog(title, (s) => {
    const fresh = paired(s).find((one) => !before.includes(one));
    if (fresh) return [h('div', { role: 'status', 'data-key': 'paired' }, callout('ok', name(fresh), ' is paired.')), button('Done', closeDialog, 'primary')];
    const needsTicket = !s.gateway.home && s.circle.homes === 0;
    return [
      installers(answer),
      recovering
        ? p('Open Porch, say that you are getting a backup back, and give it this code. It asks for the 24 words', needsTicket && ' and the circle’s ticket', ' on your recovery sheet.')
        : p('Open Porch, and give it this code.'),
      secret(answer.code, 'large'),
      note(`It works once, within ${span(answer.expires_seconds)}. If the computer cannot find the gateway, its address is `, code(s.gateway.lan_address),
        '. In a terminal, run ', code(recovering ? 'porch recover' : 'porch setup'), '.'),
    ];
  }));
}

// The question comes first, because a new backup on a new gateway starts a new, empty home.
export const pair = () => openDialog(title, (s) => [
  p('Is this a new backup, or are you getting one back?'),
  h('div', { class: 'choice' }, button('Start a new backup', () => showCode(false), 'primary'),
    note(s.gateway.home ? 'For another computer of this home.' : 'For a home that has never used Porch. You get 24 new words.')),
  h('div', { class: 'choice' }, button('Get a backup back', () => showCode(true)),
    note(s.gateway.home ? 'For a computer that replaces a lost one. You need your 24 words.' : 'After a fire, a theft or a dead router. You need your 24 words.')),
]);
