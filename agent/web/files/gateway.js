// What the gateway itself is up to: its disk, its work, its events and its checks.
import { ago, count, h, size } from './porch.js';
import { examine, state } from './state.js';
import { bar, card, fold, item, name, note, prose } from './parts.js';

export function storage(s) {
  const { buffer: b, held } = s;
  if (!b.size_bytes || (!b.ready && !b.used_bytes)) return card('storage', 'The gateway’s disk', null, note('There is nothing to show until the disk is ready.'));
  const holding = held.on_gateway_bytes + held.on_devices_bytes;
  return card('storage', 'The gateway’s disk', null,
    h('div', { class: 'measure' },
      h('div', { class: 'row spread' }, h('h3', null, 'Passing through'), note(`${size(b.used_bytes)} of ${size(b.size_bytes)}`)),
      bar([
        { bytes: b.outgoing_bytes, fill: 'warning dotted', label: 'waiting to be sent' },
        { bytes: b.incoming_bytes + b.serving_bytes, fill: 'busy striped', label: 'passing for other homes' },
        { bytes: b.gathering_bytes, fill: 'busy ruled', label: 'restores and repairs' },
        { bytes: b.metadata_bytes, fill: 'solid', label: 'lists of backups' },
        { bytes: b.cached_bytes, fill: 'faint', label: 'copies kept for speed' },
        { bytes: b.size_bytes - b.used_bytes, fill: 'empty', label: 'free' },
      ]),
      b.cached_bytes > 0 && note(`Of the copies, ${size(b.cached_hot_bytes)} is read most (hot), ${size(b.cached_warm_bytes)} less (warm), and ${size(b.cached_cold_bytes)} least (cold), which goes first.`),
      b.intake_waits && note('It is full, so a computer waits until more has been sent. Nothing is lost.')),
    h('div', { class: 'measure apart' },
      h('div', { class: 'row spread' }, h('h3', null, 'Kept for other homes'), note(`${size(holding)} of ${size(held.offer_bytes)} offered`)),
      bar([
        { bytes: held.on_gateway_bytes, fill: 'ok solid', label: 'on this disk' },
        { bytes: held.on_devices_bytes, fill: 'ok striped', label: 'on your computers' },
        { bytes: held.free_bytes, fill: 'empty', label: 'free' },
      ])));
}

export function underWay(s) {
  const work = [
    ...s.vaults.filter((vault) => vault.wanted_bytes > 0).map((vault) => ['Restoring ', name(vault.name), `: ${size(vault.wanted_bytes)} is still to come from the other homes.`]),
    s.protection.weakened_bytes > 0 && !s.protection.lost_holders && s.cause !== 'weakened' && `Repairing ${size(s.protection.weakened_bytes)} of your backups.`,
    s.held.missing_blocks > 0 && `Rebuilding ${count(s.held.missing_blocks, 'piece')} of other homes’ backups. ${s.held.repaired_blocks.toLocaleString('en')} done so far.`,
    s.held.asked_blocks > 0 && `Another home is waiting for ${count(s.held.asked_blocks, 'piece')} kept on one of your computers. Switching that on helps.`,
  ].filter(Boolean);
  return work.length > 0 && card('work', 'Under way', null, h('ul', { class: 'list' }, work.map((text) => h('li', null, item('busy', text)))));
}

export function events(s) {
  const [shown, rest] = fold('events', state.events, 7);
  return card('events', 'Lately', null,
    h('ul', { class: 'list tight' }, shown.map((event) => {
      const at = new Date(event.time_unix * 1000);
      return h('li', { class: 'event' }, item(event.level, prose(event.text)),
        h('time', { class: 'note', datetime: at.toISOString(), title: at.toLocaleString() }, ago(s.time_unix - event.time_unix)));
    })),
    rest);
}

const checkNames = { disk: 'Disk', clock: 'Clock', lan: 'Home network', port: 'Reachability', circle: 'Circle', line: 'Internet line', address: 'Addresses' };

export function checks(s) {
  const { running, error } = state.doctor;
  const findings = s.checks?.findings;
  return card('checks', 'Checks',
    h('button', { type: 'button', 'aria-disabled': running && 'true', onclick: () => running || examine() }, running ? 'Checking…' : 'Check again'),
    error && s.checks?.doctor_due && item('failure', error),
    findings && h('ul', { class: 'list tight' }, findings.map((finding) => h('li', null,
      item(finding.verdict, h('h3', null, checkNames[finding.check] ?? finding.check), note(prose(finding.text)),
        finding.advice && h('p', { class: 'note toned' }, prose(finding.advice)))))));
}
