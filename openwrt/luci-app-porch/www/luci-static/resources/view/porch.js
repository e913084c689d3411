'use strict';
'require dom';
'require form';
'require poll';
'require rpc';
'require uci';
'require ui';
'require view';

// On a busy router rpcd now and then loses the answer of a method that has run, and gives this code.
const NO_DATA = 5;

const call = (method, request = {}) => rpc.declare({ object: 'porch', method: method, params: Object.keys(request) })(...Object.values(request))
	.then((reply) => L.isObject(reply) ? reply : { error: _('The router gave no answer (code %s).').format(reply), lost: reply === NO_DATA })
	.catch((e) => ({ error: e.message }));

// These catch slips before they are saved. porchd has the last word, and keeps
// its old settings if it refuses the new.
const SIZE = /^\d*\.?\d+\s*([kmgtpe]i?)?(b|bytes?)?$/i;
const RATE = /^(off|unlimited|\d*\.?\d+\s*([kKmMgG]i?)?([bB]its?(\/s)?|[bB]ps|B(\/s)?))$/;
const TIME = /^(0|(\d*\.?\d+\s*(m?s|sec(ond)?s?|m|min(ute)?s?|h|hours?|d|days?|w|weeks?|mo|months?|y|years?)\s*)+)$/;

function text(section, tab, name, title, help, placeholder, pattern, example) {
	const o = section.taboption(tab, form.Value, name, title, help);
	o.placeholder = placeholder;
	if (pattern)
		o.validate = (id, value) => value === '' || value === placeholder || pattern.test(value.trim()) ||
			_('Expected something like %s').format(example);
	return o;
}

function flag(section, tab, name, title, help, on) {
	const o = section.taboption(tab, form.Flag, name, title, help);
	o.default = on ? '1' : '0';
	o.rmempty = false;
	// A file edited by hand may say "true" or "yes", which a Flag shows as off.
	o.cfgvalue = (id) => {
		const value = uci.get('porch', id, name);
		return value == null ? o.default : /^(1|on|true|yes|enabled)$/i.test(value) ? '1' : '0';
	};
	// A Flag is written at every Save, and a new line in the settings restarts the gateway.
	o.write = (id, value) => {
		if (value !== o.cfgvalue(id))
			uci.set('porch', id, name, value);
	};
}

function settings() {
	const map = new form.Map('porch');
	const s = map.section(form.NamedSection, 'main', 'porch', _('Settings'));
	s.tab('general', _('General'));
	s.tab('circle', _('Circle'));
	s.tab('network', _('Network'));

	flag(s, 'general', 'enabled', _('Enabled'), '', true);
	text(s, 'general', 'buffer_dir', _('Folder on the disk'), _('Left empty, it is put on the largest USB disk that suits.'), '', /^\/./, '/mnt/sda1/porch');
	text(s, 'general', 'buffer_size', _('Buffer size'), _('Room for backups that are passing through.'), 'auto', SIZE, '10GB');
	text(s, 'general', 'offer', _('Space for other homes'), _('auto is what your computers offer or, without one, half the disk.'), 'auto', SIZE, '100GB');
	text(s, 'general', 'upload_rate', _('Upload rate'), _('auto gives way to the household.'), 'auto', RATE, '8mbit, 500kB/s');
	text(s, 'general', 'monthly_cap', _('Monthly cap'), _('The most to send and receive in a month.'), '', SIZE, '200GB');
	text(s, 'general', 'keep_deleted', _('Keep deleted backups for'), '', '14d', TIME, '14d');

	flag(s, 'circle', 'coordinator', _('May coordinate'), _('Let an invitation start a circle, whose list of members this gateway then keeps.'), true);
	text(s, 'circle', 'name', _('Name'), _('What the other homes call this one.'), '');
	text(s, 'circle', 'join', _('Invitation'), _('The ticket that a friend sent you.'), '');
	text(s, 'circle', 'redundancy', _('Redundancy'), _('3/5 means that any 3 of 5 homes suffice.'), 'auto', /^\d+\s*\/\s*\d+$/, '3/5');
	text(s, 'circle', 'location', _('Location'), _('Homes in different places are preferred.'), '');

	text(s, 'network', 'lan_interface', _('LAN interface'), _('Computers are served here and nowhere else. Add the interface of a VPN after a space, as in: br-lan wg0'), '');
	text(s, 'network', 'wan_listen', _('Address for other homes'), _('The firewall rule follows this UDP port.'), ':7451');
	text(s, 'network', 'public_address', _('Public name'), _('A dynamic DNS name, if this home has one.'), '');
	text(s, 'network', 'download_url', _('Installers'), _('A web folder with the installers for computers, which the Porch page then offers.'), '', /^https?:\/\/./, 'https://example.org/porch');
	flag(s, 'network', 'mdns', _('Announce on the LAN'), '', true);
	flag(s, 'network', 'port_mapping', _('Ask an upstream router to forward the port'), '', true);
	return map.render();
}

// Strings go to E() inside arrays, where they are text. Alone they would be
// HTML, and device names come from the LAN.
const copyable = (text) => E('pre', { style: 'white-space: pre-wrap; word-break: break-all; user-select: all' }, [text]);
const paragraph = (text) => E('p', {}, [text]);
const row = (...buttons) => E('p', {}, buttons.filter(Boolean).flatMap((one) => [one, ' ']));

const button = (label, kind, click) => E('button', {
	class: 'btn ' + kind,
	disabled: L.hasViewPermission() ? null : '',
	click: ui.createHandlerFn(null, click)
}, [label]);

function dialog(title, content, ...buttons) {
	const leave = E('button', { class: 'btn', click: ui.hideModal }, [buttons.length ? _('Cancel') : _('Close')]);
	ui.showModal(title, [...content, E('div', { class: 'right' }, [leave, ' ', ...buttons])]);
}

// porchd ends a line after each sentence, and also where a terminal would be too narrow.
const lines = (text) => text.replace(/^porchd: /, '').split(/\.\n/).map((line) => paragraph(line.replace(/\.?$/, '.')));
const report = (title) => (reply) => dialog(title, lines(reply.error || reply.text));

// runJob is for a method that only starts its work. It shows the answer once there is one.
async function runJob(title, job, method, request) {
	let reply = await call(method, request);
	if (!reply.error || reply.lost) {
		ui.showModal(title, [E('p', { class: 'spinning' }, [_('This can take a few minutes. Leave the router and its disk on.')])]);
		do {
			await new Promise((resolve) => setTimeout(resolve, 1000));
			reply = await call('job', { name: job });
		} while (reply.running || reply.lost);
	}
	report(title)(reply);
}

const ask = (label, method, present) => button(label, 'cbi-button-action',
	() => call(method).then((reply) => dialog(label, reply.error ? lines(reply.error) : present(reply))));

// confirm is for what cannot be undone. It shows the warning, and acts only on a second click.
const confirm = (title, warning, label, act) => dialog(title, warning, button(label, 'cbi-button-negative', act));

// confirmTyped also wants a word typed, for what ends data that may have no other copy.
function confirmTyped(title, warning, word, label, act) {
	const go = button(label, 'cbi-button-negative', act);
	const field = E('input', { type: 'text', autocapitalize: 'none', input: () => { go.disabled = field.value.trim().toLowerCase() !== word; } });
	go.disabled = true;
	dialog(title, [...warning, E('p', {}, E('label', {}, [_('Type %s to go on:').format(word), ' ', field]))], go);
}

function pageURL() {
	const port = /(?:^|[^:]:|^:)(\d+)$/.exec(uci.get('porch', 'main', 'web_listen') || '');
	return 'http://%s:%s/'.format(window.location.hostname, port ? port[1] : '7452');
}

const pageLink = (label, hash) => E('a', { class: 'btn cbi-button-action', href: pageURL() + hash, target: '_blank', rel: 'noreferrer' }, [label]);

const passwordLink = (label) => ask(label, 'link', (reply) => [
	paragraph(_('The Porch page has a password of its own. This link sets it, once, within 15 minutes.')),
	row(pageLink(_('Choose a password'), new URL(reply.link).hash))
]);

function pageButtons(status) {
	if (!status.gateway.page_url)
		return [
			ask(_('Pair a computer'), 'pair', (reply) => [paragraph(_('Open Porch on the computer, and give it this code. It works once.')), copyable(reply.code)]),
			ask(_('Invite a home'), 'invite', (reply) => [paragraph(_('Send this ticket to your friend in private. It works once.')), copyable(reply.ticket)])
		];
	if (!status.gateway.page_has_password)
		return [passwordLink(_('Open the Porch page'))];
	return [pageLink(_('Open the Porch page'), ''), passwordLink(_('Set its password'))];
}

const FILE_SYSTEMS = { vfat: 'FAT32', exfat: 'exFAT', ntfs: 'NTFS', none: _('no known file system') };

// line is as usb_partitions prints it. The router formats only what still matches it.
function partition(line) {
	const [name, sectors, type, verdict] = line.split(' ');
	const title = '%s (%.1f GB, %s)'.format(name, sectors * 512 / 1e9, FILE_SYSTEMS[type] || type);
	const format = () => confirmTyped(_('Format %s?').format(name), [
		paragraph(_('This erases every file on %s for good. Porch then keeps backups on it, as ext4, which Windows and macOS cannot read.').format(title)),
		paragraph(_('If it has your files, or is the disk of an earlier gateway, cancel and look at it on a computer first.'))
	], 'erase', _('Erase and format'), () => runJob(_('Format %s').format(name), 'format', 'format', { partition: line }));
	const use = () => confirm(_('Use %s?').format(name), [
		paragraph(_('Porch then looks for its backups on %s, and erases nothing. If it had another disk, that is no longer mounted until you choose it here again.').format(title))
	], _('Use it'), () => call('use_disk', { name: name }).then(report(title)));
	return row(title, verdict === 'usable'
		? button(_('Use this disk'), 'cbi-button-action', use)
		: button(_('Format…'), 'cbi-button-negative', format));
}

const diskChoices = (disks) => disks.error ? lines(disks.error) : disks.partitions.split('\n').filter(Boolean).map(partition);

// The reset does what its dialog said, even if the disk comes back meanwhile.
async function reset(keepDisk) {
	const title = _('Reset the gateway');
	ui.showModal(title, [E('p', { class: 'spinning' }, [_('Asking Porch…')])]);
	const reply = await call('reset_losses', { keep_disk: keepDisk });
	if (reply.error)
		return report(title)(reply);
	const keep = E('input', { type: 'checkbox', checked: reply.erase_disk ? null : '', change: () => reset(keep.checked) });
	confirmTyped(title, [...reply.losses.map(paragraph), E('p', {}, E('label', {}, [keep, ' ', _('Leave the disk as it is')]))], 'reset', _('Reset it'),
		() => call('reset', { keep_disk: !reply.erase_disk }).then((done) => dialog(title, lines(done.error || done.text).slice(-1))));
}

function emptyTrash() {
	const title = _('Empty the trash');
	confirm(title, [
		paragraph(_('This makes room by deleting for good the backups that were forgotten or pruned. If you did not delete them yourself, cancel, and bring them back on the Porch page.'))
	], _('Delete for good'), () => call('empty_trash').then(report(title)));
}

function chooseHome(title, warning, homes, label, method) {
	const list = E('select', {}, homes.map((home) => E('option', { value: home.id },
		[_('Home %d').format(home.id) + (home.name ? ' (' + home.name + ')' : '') + (home.online ? '' : ', ' + _('away'))])));
	confirm(title, [paragraph(warning), E('p', {}, E('label', {}, [_('Which home?'), ' ', list]))],
		label, () => runJob(title, 'role', method, { home: Number(list.value) }));
}

const handOver = (homes) => chooseHome(_('Hand the circle over'),
	_('That home then keeps the list of members, and decides who holds whose pieces. Only it can hand the role back. Invitations that were made before admit nobody any more, but still serve for recovery.'),
	homes, _('Hand it over'), 'hand_over');

const follow = (homes) => chooseHome(_('Follow another coordinator'),
	_('The circle has split. This home then follows the coordinator that the chosen home follows. No backup is lost, but a home that joined on this side needs a new invitation.'),
	homes, _('Follow it'), 'follow');

function takeOver() {
	const title = _('Take the circle over');
	confirm(title, [
		paragraph(_('Do this if the coordinating home is gone for good. The other homes vote, and it fails while most of them still reach their coordinator. If it works, this gateway keeps the list of members from now on.'))
	], _('Ask for the vote'), () => runJob(title, 'role', 'take_over', { alone: false, force: false }));
}

function goOnAlone() {
	const title = _('Go on without a majority');
	const force = E('input', { type: 'checkbox' });
	confirm(title, [
		paragraph(_('Do this only if too few homes are left for a vote. It binds only this household, and removes nobody. Each remaining household must do the same: the first then coordinates, and the others follow it.')),
		E('p', {}, E('label', {}, [force, ' ', _('Leave the coordinator even if it still answers, as a stolen one may')]))
	], _('Go on'), () => runJob(title, 'role', 'take_over', { alone: true, force: force.checked }));
}

// In a fleet no home coordinates, and none of these applies.
function roleButtons({ host, hosting, members }) {
	if (!host || members.length === 0)
		return [];
	const offer = (label, open) => button(label, 'cbi-button-neutral', open);
	const split = members.filter((home) => home.allegiance === 'follows_another');
	return [
		hosting && offer(_('Hand the circle over…'), () => handOver(members)),
		!hosting && offer(_('Take the circle over…'), takeOver),
		!hosting && offer(_('Go on without a majority…'), goOnAlone),
		split.length > 0 && offer(_('Follow another coordinator…'), () => follow(split))
	];
}

const ALERTS = { ok: 'success', busy: 'notice', setup: 'notice', warning: 'warning', failure: 'error' };

function overview({ status, disks }) {
	if (status.error)
		return [E('div', { class: 'alert-message warning' }, [E('h4', {}, [_('Porch is not running.')]),
			paragraph(_('If it is enabled below, Status › System Log says why.'))])];
	return [
		E('div', { class: 'alert-message ' + ALERTS[status.level] }, [
			E('h4', {}, [status.summary]),
			...status.concerns.map((concern) => paragraph(concern.text + ' ' + (concern.advice || '')))
		]),
		...(disks ? diskChoices(disks) : []),
		row(...pageButtons(status)),
		row(...roleButtons(status.circle)),
		row(button(_('Empty the trash'), 'cbi-button-negative', emptyTrash), button(_('Reset the gateway'), 'cbi-button-negative', () => reset(false)))
	];
}

// Listing the disks wakes them, so that waits until one is wanted.
async function look() {
	const status = await call('status');
	const wantsDisk = !status.error && ['missing', 'unsuitable', 'failing', 'replaced', 'different'].includes(status.buffer.disk);
	return { status: status, disks: wantsDisk ? await call('disks') : null };
}

return view.extend({
	load: () => Promise.all([look(), uci.load('porch')]),

	render: function ([first]) {
		const section = E('div', { class: 'cbi-section', id: 'porch-state' });
		let shown;
		// Drawing again would take the keyboard's focus away, so only news does.
		const show = (state) => {
			if (state.status.lost || state.disks?.lost)
				return;
			const content = E('div', {}, overview(state));
			const news = content.innerHTML + JSON.stringify([state.disks, state.status.circle?.members.map((home) => [home.id, home.name, home.online])]);
			if (news !== shown)
				dom.content(section, content);
			shown = news;
		};
		show(first);
		poll.add(() => look().then(show), 3);
		return settings().then((map) => E([E('h2', {}, [_('Porch')]), section, map]));
	}
});
