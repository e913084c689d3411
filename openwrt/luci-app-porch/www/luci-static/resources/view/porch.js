'use strict';
'require form';
'require poll';
'require rpc';
'require uci';
'require ui';
'require view';

const call = (method) => rpc.declare({ object: 'porch', method: method })()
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
	o.rmempty = !on;
	// A file edited by hand may say "true" or "yes", which a Flag shows as off.
	o.cfgvalue = (id) => {
		const value = uci.get('porch', id, name);
		return value == null ? value : /^(1|on|true|yes|enabled)$/i.test(value) ? '1' : '0';
	};
}

function settings() {
	const map = new form.Map('porch');
	const s = map.section(form.NamedSection, 'main', 'porch', _('Settings'));
	s.tab('general', _('General'));
	s.tab('circle', _('Circle'));
	s.tab('network', _('Network'));

	flag(s, 'general', 'enabled', _('Enabled'), '', true);
	text(s, 'general', 'buffer_dir', _('Folder on the disk'), _('Left empty, it is put on the next USB disk that you plug in.'), '', /^\/./, '/mnt/sda1/porch');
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
	flag(s, 'network', 'mdns', _('Announce on the LAN'), '', true);
	flag(s, 'network', 'port_mapping', _('Ask an upstream router to forward the port'), '', true);
	return map.render();
}

// Strings go to E() inside arrays, where they are text. Alone they would be
// HTML, and device names come from the LAN.
const copyable = (text) => E('pre', { style: 'white-space: pre-wrap; word-break: break-all; user-select: all' }, [text]);
const link = (href, label) => E('a', { class: 'btn cbi-button-action', href: href, target: '_blank', rel: 'noreferrer' }, [label]);

function ask(label, method, advice, present) {
	const show = (reply) => ui.showModal(label, [
		E('p', {}, [reply.error || advice]),
		reply.error ? '' : present(reply),
		E('div', { class: 'right' }, E('button', { class: 'btn', click: ui.hideModal }, [_('Close')]))
	]);
	return E('button', {
		class: 'btn cbi-button-action',
		disabled: L.hasViewPermission() ? null : '',
		click: ui.createHandlerFn(null, () => call(method).then(show))
	}, [label]);
}

// confirmed is a button for what cannot be undone. It shows the warning, and calls only on a second click.
function confirmed(label, method, warning) {
	const close = (text) => E('button', { class: 'btn', click: ui.hideModal }, [text]);
	const show = (text, ...buttons) => ui.showModal(label, [E('p', {}, [text]), E('div', { class: 'right' }, buttons)]);
	const run = () => call(method).then((reply) => show(reply.error || reply.text, close(_('Close'))));
	return E('button', {
		class: 'btn cbi-button-negative',
		disabled: L.hasViewPermission() ? null : '',
		click: () => show(warning, close(_('Cancel')), ' ',
			E('button', { class: 'btn cbi-button-negative', click: ui.createHandlerFn(null, run) }, [label]))
	}, [label]);
}

function statusPage() {
	const port = /(?:^|[^:]:|^:)(\d+)$/.exec(uci.get('porch', 'main', 'web_listen') || '');
	return 'http://%s:%s/'.format(window.location.hostname, port ? port[1] : '7452');
}

return view.extend({
	load: () => uci.load('porch'),

	render: function () {
		const state = E('pre', { style: 'white-space: pre-wrap' }, [_('Asking Porch…')]);
		poll.add(() => call('text').then((reply) => { state.textContent = reply.text || reply.error; }), 5);

		return settings().then((map) => E([
			E('h2', {}, [_('Porch')]),
			E('div', { class: 'cbi-section' }, [
				state,
				E('p', {}, [
					link(statusPage(), _('Open the status page')), ' ',
					ask(_('Set its password'), 'link', _('This link works once, within 15 minutes.'),
						(r) => E('p', {}, [link(statusPage() + new URL(r.link).hash, _('Choose a password'))])), ' ',
					ask(_('Pair a computer'), 'pair', _('On the computer, run "porch setup --code" with this code. It works once.'),
						(r) => copyable(r.code)), ' ',
					ask(_('Invite a home'), 'invite', _('Send this ticket to your friend in private. It works once.'),
						(r) => copyable(r.ticket)), ' ',
					confirmed(_('Empty the trash'), 'empty_trash',
						_('This makes room by deleting for good the backups that were forgotten or pruned. If you did not delete them yourself, cancel, and bring them back on the status page.'))
				])
			]),
			map
		]));
	}
});
