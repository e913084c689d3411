// The pieces that the page's sections are made of.
import { h, size } from './porch.js';
import { icon } from './icons.js';
import { app, change, state } from './state.js';

export const card = (key, title, tools, ...content) =>
  h('section', { class: 'card', id: key, 'data-key': key, 'aria-labelledby': `${key}-title` },
    h('header', null, h('h2', { id: `${key}-title` }, title), h('div', { class: 'row' }, tools)), content);

export const button = (label, onclick, kind) => h('button', { type: 'button', class: kind, onclick }, label);

export const badge = (level, word, shape = level) => h('span', { class: `badge ${level}` }, icon(shape), word);

export const note = (...content) => h('p', { class: 'note' }, content);

// name keeps a name in a right-to-left script from reordering what is around it.
export const name = (text) => h('bdi', null, text);

export const levelWords = { ok: 'Fine', busy: 'Under way', setup: 'To do', warning: 'Warning', failure: 'Problem' };

export const item = (level, ...content) =>
  h('div', { class: `item ${level}` }, icon(level), h('span', { class: 'unseen' }, `${levelWords[level]}: `), h('div', null, content));

// prose sets the commands in one of the gateway's sentences as code.
export const prose = (text) => (text ?? '').split(/`((?:porchd?|service) [^`]*)`/).map((part, i) => (i % 2 ? h('code', null, part) : part));

// bar draws parts of {bytes, fill, label}, and says the same in words.
export function bar(parts) {
  const present = parts.filter((part) => part.bytes > 0);
  const total = present.reduce((sum, part) => sum + part.bytes, 0);
  return total > 0 && h('div', { class: 'measure' },
    h('div', { class: 'bar', 'aria-hidden': 'true' },
      present.map((part) => h('i', { class: part.fill, style: `flex-grow: ${(1000 * part.bytes / total).toFixed(1)}` }))),
    h('ul', { class: 'legend' },
      present.map((part) => h('li', null, h('i', { class: part.fill }), h('b', null, size(part.bytes)), ` ${part.label}`))));
}

// fold keeps a long list short until it is asked for. It returns the items to
// show, which are the most pressing in their old order, and the button.
export function fold(key, items, most, pressing = () => 0) {
  if (items.length <= most + 1) return [items, null];
  const open = Boolean(state.shown[key]);
  const chosen = new Set([...items].sort((a, b) => pressing(b) - pressing(a)).slice(0, most));
  const onclick = () => change({ shown: { ...state.shown, [key]: !open } });
  return [
    open ? items : items.filter((one) => chosen.has(one)),
    h('button', { type: 'button', class: 'quiet', 'data-key': 'fold', 'aria-expanded': String(open), onclick }, open ? 'Show fewer' : `Show all ${items.length}`),
  ];
}

export const field = (label, attributes, help) =>
  h('label', null, label, h('input', { required: true, autocapitalize: 'none', spellcheck: 'false', ...attributes }), help && h('span', { class: 'note' }, help));

// form calls submit with its fields, once at a time, and shows what it throws.
export function form(key, fields, label, submit, kind = 'primary') {
  const progress = (state.forms[key] ??= {});
  const onsubmit = async (event) => {
    event.preventDefault();
    if (progress.busy) return;
    const values = Object.fromEntries(new FormData(event.target));
    Object.assign(progress, { busy: true, error: null });
    app.draw();
    await submit(values).then(app.refresh, (error) => { progress.error = error.message; });
    progress.busy = false;
    app.draw();
  };
  return h('form', { 'data-key': key, onsubmit }, fields,
    h('div', { role: 'alert' }, progress.error && h('div', { class: 'callout failure' }, item('failure', prose(progress.error)))),
    h('button', { class: kind, 'aria-disabled': progress.busy && 'true' }, label));
}

// secret shows something to be copied. The clipboard's API needs HTTPS, which a router's page lacks.
export function secret(text, kind = '') {
  const onclick = (event) => {
    getSelection().selectAllChildren(event.currentTarget.previousSibling);
    if (document.execCommand('copy')) change({ copied: text });
  };
  return h('div', { class: 'copy' }, h('code', { class: `secret ${kind}` }, text),
    h('button', { type: 'button', 'aria-live': 'polite', onclick }, state.copied === text ? 'Copied' : 'Copy'));
}
