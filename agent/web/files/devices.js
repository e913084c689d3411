// Each computer and restic repository, and how far its backups have come.
import { ago, api, h, size } from './porch.js';
import { icon } from './icons.js';
import { badge, bar, button, card, fold, form, name, note, prose } from './parts.js';
import { grantRestic, openDialog, revoke, undelete } from './actions.js';
import { pair } from './pair.js';
import { timeUntilSafe } from './verdict.js';

const total = (stages) => Object.values(stages).reduce((sum, bytes) => sum + bytes, 0);

// portions divides the bytes of a vault, or of all. The stages count what is stored, so
// what the holders have not confirmed is taken out of them, and out of the best first.
function portions({ stages, unknown_bytes: unknown }, s) {
  const placed = stages.offloaded_bytes + stages.safe_bytes;
  return [
    { bytes: placed - unknown, fill: 'ok solid', label: s.protection.unconfirmed_homes > 0 ? 'offsite' : 'safe' },
    { bytes: stages.offsite_bytes - Math.max(0, unknown - placed), fill: 'busy striped', label: 'offsite, short of spares' },
    { bytes: unknown, fill: 'warning striped', label: 'sent, but not confirmed lately' },
    { bytes: stages.buffered_bytes, fill: 'warning dotted', label: 'in this home only' },
    { bytes: stages.unreachable_bytes, fill: 'failure ruled', label: 'out of reach' },
  ];
}

export const stageBar = (backups, s) => bar(portions(backups, s));

const repositoryOf = (vault) => vault.name.match(/^restic:(.*)/)?.[1];
const phoneOf = (vault) => vault.name.match(/^phone:(.*)/)?.[1];
const isComputer = (vault) => repositoryOf(vault) == null && phoneOf(vault) == null;
const title = (vault) => name(repositoryOf(vault) ?? phoneOf(vault) ?? vault.name);
const unsafe = (vault) => ['buffered', 'offsite'].includes(vault.stage);

// standing returns a vault's level, its word, and the shape if that is not the level's.
function standing(vault, s) {
  if (!s.buffer.ready) return ['', 'Unknown', 'info'];
  if (vault.stage === 'unreachable') return ['failure', 'Out of reach'];
  if (vault.unknown_bytes > 0) return s.protection.asking ? ['busy', 'Checking'] : ['warning', 'Not confirmed'];
  if (s.protection.listing_incomplete) return ['busy', 'Checking'];
  if (vault.quiet) return ['warning', 'Gone quiet'];
  if (!vault.last_snapshot_unix) return ['', vault.offer_bytes ? 'Holds only' : 'No backup yet', 'info'];
  if (!unsafe(vault)) {
    // As in the sentence at the top, "safe" needs the word of every home that holds it.
    if (['weakened', 'away'].includes(s.cause) && s.protection.stage !== 'buffered') return ['warning', 'Offsite'];
    return ['ok', s.protection.unconfirmed_homes > 0 ? 'Offsite' : 'Safe'];
  }
  if (s.concerns.some((concern) => ['no_holders', 'held_back', 'holder', 'weakened', 'away'].includes(concern.kind))) {
    return ['warning', vault.stage === 'offsite' ? 'Short of spares' : 'Not offsite'];
  }
  return ['busy', 'Sending'];
}

function lastBackup(vault, s) {
  if (!s.buffer.ready) return 'Waiting for the disk';
  if (!vault.last_snapshot_unix) return 'No backup has finished';
  return `Last backup ${ago(s.time_unix - vault.last_snapshot_unix)}`;
}

// restoreTest says when the computer last got a sample back from the other homes. Restic and phones make no such test.
function restoreTest(vault, s) {
  if (vault.last_restore_unix) return `A test restore from the other homes worked ${ago(Math.max(0, s.time_unix - vault.last_restore_unix))}.`;
  const testable = isComputer(vault) && vault.last_snapshot_unix > 0 && total(vault.stages) > vault.stages.buffered_bytes;
  return testable && 'No test restore from the other homes has worked yet.';
}

function row(vault, s) {
  const restic = repositoryOf(vault) != null;
  const kind = isComputer(vault) ? 'computer' : restic ? 'repository' : 'phone';
  const facts = [restic && 'restic', kind === 'phone' && 'Phone', lastBackup(vault, s), !vault.paired && (isComputer(vault) ? 'not paired' : 'no credential')];
  return h('li', { class: 'device', 'data-key': vault.name },
    icon(kind),
    h('div', { class: 'row spread' }, h('h3', null, title(vault)), badge(...standing(vault, s))),
    h('button', { type: 'button', class: 'quiet', 'aria-label': `More about ${vault.name}`, onclick: () => more(vault) }, icon('more')),
    h('div', { class: 'progress' },
      note(facts.filter(Boolean).join(' · ')),
      (vault.last_snapshot_unix > 0 || total(vault.stages) > 100_000) && stageBar(vault, s),
      vault.delayed_bytes > 0 && note(`Getting ${size(vault.delayed_bytes)} back from the other homes would wait for a sleeping computer or a paused line.`),
      note(restoreTest(vault, s)),
      unsafe(vault) && vault.last_snapshot_unix > 0 && note(timeUntilSafe(s)),
      vault.quiet && h('p', { class: 'note warning toned' }, 'What has changed on it since then is not backed up.')));
}

export function devices(s) {
  const pressing = (vault) => 8 * (vault.stage === 'unreachable') + 4 * (vault.unknown_bytes > 0) + 2 * vault.quiet + unsafe(vault);
  const [shown, rest] = fold('devices', s.vaults, 6, pressing);
  return card('devices', 'Your backups', s.buffer.ready && button('Pair a computer', pair),
    shown.length ? h('ul', { class: 'list' }, shown.map((vault) => row(vault, s))) : note('No computer is paired.'),
    rest,
    s.gateway.home && s.buffer.ready && h('div', { class: 'foot' }, button('Make a restic credential', () => grantRestic(''), 'quiet')));
}

const figure = (label, bytes) => bytes > 0 && h('div', null, h('dt', null, label), h('dd', null, size(bytes)));

function more(chosen) {
  const repository = repositoryOf(chosen);
  let credentials = [];
  const list = async () => {
    credentials = (await api('api/v1/restic')).filter((one) => one.repository === repository);
  };
  const open = () => openDialog(title(chosen), (s) => {
    const vault = s.vaults.find((one) => one.name === chosen.name);
    if (!vault) return note('Nothing of it is left here.');
    return [
      note(`${lastBackup(vault, s)}. `, restoreTest(vault, s)),
      isComputer(vault) && vault.last_snapshot_unix > 0 && note(prose('Porch’s background service makes such a test each month. `porch check --offsite` makes one now.')),
      h('dl', { class: 'figures' },
        portions(vault, s).map(({ label, bytes }) => figure(label[0].toUpperCase() + label.slice(1), bytes)),
        figure('Could come back at once', vault.readable_bytes), figure('Handed on to their computers', vault.stages.offloaded_bytes),
        figure('In the trash', vault.trash_bytes), figure('Holds for others', vault.held_bytes)),
      credentials.length > 0 && h('ul', { class: 'list' }, credentials.map((one) => h('li', { class: 'row spread', 'data-key': one.id },
        h('div', null, 'Credential ', h('code', null, one.id), note(`Made ${ago(s.time_unix - one.made_unix)}`, one.append_only && ' · cannot delete')),
        form(one.id, null, 'Revoke', () => api('api/v1/restic/revoke', { id: one.id }).then(list), '')))),
      h('div', { class: 'row', 'data-key': 'actions' },
        vault.trash_bytes > 0 && button('Bring back from the trash', () => undelete(vault)),
        repository != null ? button('Make a credential', () => grantRestic(repository)) : vault.paired && button(isComputer(vault) ? 'Revoke this computer' : 'Revoke this phone', () => revoke(vault))),
    ];
  });
  if (repository == null) open();
  else list().then(open, open);
}
