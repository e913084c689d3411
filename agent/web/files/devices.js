// Each computer and restic repository, and how far its backups have come.
import { ago, api, h, size } from './porch.js';
import { icon } from './icons.js';
import { badge, bar, button, card, fold, form, name, note } from './parts.js';
import { grantRestic, openDialog, pair, revoke, undelete } from './actions.js';
import { timeUntilSafe } from './verdict.js';

const total = (stages) => Object.values(stages).reduce((sum, bytes) => sum + bytes, 0);

export const stageBar = (stages) => bar([
  { bytes: stages.offloaded_bytes + stages.safe_bytes, fill: 'ok solid', label: 'safe' },
  { bytes: stages.offsite_bytes, fill: 'busy striped', label: 'offsite, short of spares' },
  { bytes: stages.buffered_bytes, fill: 'warning dotted', label: 'in this home only' },
  { bytes: stages.unreachable_bytes, fill: 'failure ruled', label: 'out of reach' },
]);

const repositoryOf = (vault) => vault.name.match(/^restic:(.*)/)?.[1];
const title = (vault) => name(repositoryOf(vault) ?? vault.name);
const unsafe = (vault) => ['buffered', 'offsite'].includes(vault.stage);

// standing returns a vault's level, its word, and the shape if that is not the level's.
function standing(vault, s) {
  if (!s.buffer.ready) return ['', 'Unknown', 'info'];
  if (vault.stage === 'unreachable') return ['failure', 'Out of reach'];
  if (vault.quiet) return ['warning', 'Gone quiet'];
  if (!vault.last_snapshot_unix) return ['', vault.offer_bytes ? 'Holds only' : 'No backup yet', 'info'];
  if (!unsafe(vault)) return ['ok', 'Safe'];
  if (s.concerns.some((concern) => ['no_holders', 'held_back', 'holder', 'weakened'].includes(concern.kind))) {
    return ['warning', vault.stage === 'offsite' ? 'Short of spares' : 'Not offsite'];
  }
  return ['busy', 'Sending'];
}

function lastBackup(vault, s) {
  if (!s.buffer.ready) return 'Waiting for the disk';
  if (!vault.last_snapshot_unix) return 'No backup has finished';
  return `Last backup ${ago(s.time_unix - vault.last_snapshot_unix)}`;
}

function row(vault, s) {
  const restic = repositoryOf(vault) != null;
  const facts = [restic && 'restic', lastBackup(vault, s), !vault.paired && (restic ? 'no credential' : 'not paired')];
  return h('li', { class: 'device', 'data-key': vault.name },
    icon(restic ? 'repository' : 'computer'),
    h('div', { class: 'row spread' }, h('h3', null, title(vault)), badge(...standing(vault, s))),
    h('button', { type: 'button', class: 'quiet', 'aria-label': `More about ${vault.name}`, onclick: () => more(vault) }, icon('more')),
    h('div', { class: 'progress' },
      note(facts.filter(Boolean).join(' · ')),
      (vault.last_snapshot_unix > 0 || total(vault.stages) > 100_000) && stageBar(vault.stages),
      unsafe(vault) && vault.last_snapshot_unix > 0 && note(timeUntilSafe(s)),
      vault.quiet && h('p', { class: 'note warning toned' }, 'What has changed on it since then is not backed up.')));
}

export function devices(s) {
  const pressing = (vault) => 4 * (vault.stage === 'unreachable') + 2 * vault.quiet + unsafe(vault);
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
      note(`${lastBackup(vault, s)}.`),
      h('dl', { class: 'figures' },
        figure('In this home only', vault.stages.buffered_bytes), figure('Offsite, short of spares', vault.stages.offsite_bytes),
        figure('Safe, on gateways', vault.stages.safe_bytes), figure('Safe and handed on', vault.stages.offloaded_bytes),
        figure('Out of reach', vault.stages.unreachable_bytes), figure('In the trash', vault.trash_bytes), figure('Holds for others', vault.held_bytes)),
      credentials.length > 0 && h('ul', { class: 'list' }, credentials.map((one) => h('li', { class: 'row spread', 'data-key': one.id },
        h('div', null, 'Credential ', h('code', null, one.id), note(`Made ${ago(s.time_unix - one.made_unix)}`, one.append_only && ' · cannot delete')),
        form(one.id, null, 'Revoke', () => api('api/v1/restic/revoke', { id: one.id }).then(list), '')))),
      h('div', { class: 'row', 'data-key': 'actions' },
        vault.trash_bytes > 0 && button('Bring back from the trash', () => undelete(vault)),
        repository != null ? button('Make a credential', () => grantRestic(repository)) : vault.paired && button('Revoke this computer', () => revoke(vault))),
    ];
  });
  if (repository == null) open();
  else list().then(open, open);
}
