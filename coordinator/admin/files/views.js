// What the console shows, as functions of the API's answers.
import { icon } from './icons.js';
import { count, h, size, span } from './porch.js';

const number = (n) => n.toLocaleString('en');
const percent = (share) => `${Math.round(100 * share)}%`;
const badge = (tone, text) => h('span', { class: `badge ${tone}` }, icon(tone), text);
const card = (title, ...children) => h('section', { class: 'card', 'data-key': title }, h('h2', null, title), children);
const figures = (pairs) => h('dl', { class: 'figures' }, pairs.map(([name, value]) => h('div', null, h('dt', null, name), h('dd', null, value))));
const title = (home) => home.name || `Home ${home.id}`;

// A heading that begins with # is that of a column of numbers.
function table(headings, rows, kind) {
  const align = (i) => ({ class: headings[i].startsWith('#') ? 'number' : null });
  return h('div', { class: 'scroll', tabindex: 0 }, h('table', { class: kind },
    h('thead', null, h('tr', null, headings.map((text, i) => h('th', { scope: 'col', ...align(i) }, text.replace('#', ''))))),
    h('tbody', null, rows.map((cells) => h('tr', null, cells.map((cell, i) => h(i ? 'td' : 'th', align(i), cell)))))));
}

function verdict(fleet, trouble) {
  if (trouble) return ['failure', 'The coordinator does not answer.', fleet ? 'What follows is the last that it said.' : trouble];
  const online = `${number(fleet.homes_online)} of ${count(fleet.homes, 'home')} online.`;
  const down = fleet.coordinators.filter((c) => !c.fit).length;
  if (fleet.store_fault) return ['failure', 'The store takes no changes.', `Backups go on; joining and repairs wait. ${fleet.store_fault}`];
  if (fleet.depot?.fault) return ['failure', 'The depot’s storage fails.', fleet.depot.fault];
  if (!fleet.homes) return ['setup', 'No home has joined yet.', 'Make a ticket with porch-coordinator invite.'];
  if (fleet.groups_at_risk) return ['warning', `${count(fleet.groups_at_risk, 'group is', 'groups are')} at risk.`, online];
  if (down) return ['warning', `${count(down, 'coordinator is', 'coordinators are')} down.`, `The others have the groups. ${online}`];
  return fleet.groups ? ['ok', 'No group is at risk.', online] : ['setup', 'No home has a group yet.', online];
}

function shares(heading, counts, describe) {
  const all = counts.reduce((sum, c) => sum + c.homes, 0);
  const bar = (n) => h('div', { class: 'bar busy', 'aria-hidden': 'true' },
    h('i', { class: 'solid', style: `flex-grow: ${n}` }), n < all && h('i', { class: 'empty', style: `flex-grow: ${all - n}` }));
  return all ? table([heading, 'Share', '#Homes'], counts.map((c) => [describe(c.name), bar(c.homes), number(c.homes)]))
    : h('p', { class: 'note' }, 'No home is online.');
}

const nats = {
  none: 'Public address', mapped: 'Forwarded port', cone: 'Behind a NAT', symmetric: 'Symmetric NAT',
  double: 'Double NAT', carrier: 'Carrier-grade NAT', unknown: 'Not known yet',
};
const nat = (name) => (Object.hasOwn(nats, name) ? nats[name] : name);

function coordinatorRow(c) {
  const state = c.fit ? badge('ok', 'Up') : badge(c.alive ? 'warning' : 'failure', c.alive ? 'No store' : 'Down');
  return [[h('code', null, c.key.slice(0, 12)), c.self && ' (this one)'], c.addresses?.[0], state, number(c.groups)];
}

function risks(risky) {
  const rows = risky.homes.flatMap((home) => home.groups.filter((g) => g.at_risk).map((g) => [
    title(home), `${g.k} of ${g.n}`, `${g.holders_online}`, `${g.lost_slots}`, number(g.missing_blocks),
  ]));
  return card('Groups at risk', table(['Owner', 'Code', '#Holders online', '#Lost slots', '#Blocks to repair'], rows),
    risky.next > 0 && h('p', { class: 'note' }, `${count(risky.total, 'home has', 'homes have')} one. Choose “At risk” below for all.`));
}

export function fleetView(fleet, risky, trouble) {
  const [tone, headline, detail] = verdict(fleet, trouble);
  const top = h('section', { class: `verdict ${tone}`, 'data-key': 'verdict', role: 'status' },
    icon(tone), h('div', null, h('h1', null, headline, h('span', null, detail))));
  if (!fleet) return top;
  const { depot } = fleet;
  return [top,
    card('Fleet', figures([
      ['Homes online', `${number(fleet.homes_online)} of ${number(fleet.homes)}`], ['Held', size(fleet.held_bytes)], ['Free', size(fleet.free_bytes)],
      ['Groups at risk', `${number(fleet.groups_at_risk)} of ${number(fleet.groups)}`], ['Repair backlog', count(fleet.repair_backlog_blocks, 'block')],
      ['Policy', fleet.policy_version ? `v${fleet.policy_version} on ${count(fleet.policy_applied, 'home')}` : 'None'],
    ])),
    risky.total > 0 && risks(risky),
    h('div', { class: 'columns' },
      card('Coordinators', table(['Key', 'Address', 'State', '#Groups'], fleet.coordinators.map(coordinatorRow))),
      card('Depot', depot ? figures([
        ['Keeps', depot.policy], ['Stored', size(depot.bytes)], ['Blocks', number(depot.blocks)],
        ['Served by homes', fleet.homes_share == null ? 'No reads yet' : percent(fleet.homes_share)],
      ]) : h('p', { class: 'note' }, 'There is none. Every block is in a home.')),
      card('Versions', shares('porchd', fleet.versions, (name) => name || 'Unknown')),
      card('Reachability', shares('Line', fleet.nats, nat))),
  ];
}

function homeRow(home) {
  let state = home.online ? badge('ok', home.leaving ? 'Leaving' : 'Online') : badge('warning', 'Away');
  if (home.revoked) state = badge('failure', 'Revoked');
  const note = (text) => text && h('span', { class: 'note' }, text);
  return [
    [title(home), note(`#${home.id} · ${home.gateway.slice(0, 12)}`)], [state, note(!home.online && span(home.away_seconds))],
    home.location, home.version, nat(home.nat), [home.redundancy ?? 'None', note(home.problem)],
    percent(home.availability), size(home.held_bytes), size(home.free_bytes),
  ];
}

const states = { '': 'All', online: 'Online', away: 'Away', at_risk: 'At risk', problem: 'With a problem', revoked: 'Revoked' };

export function homesView(found, search, find) {
  return card('Homes',
    h('form', { class: 'filters', role: 'search', onsubmit: (event) => event.preventDefault() },
      h('label', null, 'Search', h('input', { name: 'q', type: 'search', placeholder: 'Name, number, key, location, version or address', oninput: (event) => find({ q: event.target.value }) })),
      h('label', null, 'Show', h('select', { name: 'state', oninput: (event) => find({ state: event.target.value }) },
        Object.entries(states).map(([value, text]) => h('option', { value }, text))))),
    found.homes.length > 0 && table(['Home', 'State', 'Location', 'Version', 'Line', 'Code', '#Available', '#Holds', '#Free'], found.homes.map(homeRow), 'homes'),
    h('footer', { class: 'row spread' }, h('p', { class: 'note', role: 'status' }, `${count(found.total, 'home')} found.`),
      h('div', { class: 'row' },
        search.after > 0 && h('button', { 'data-key': 'first', onclick: () => find({}) }, 'First page'),
        found.next > 0 && h('button', { 'data-key': 'next', onclick: () => find({ after: found.next }) }, 'Next page'))));
}
