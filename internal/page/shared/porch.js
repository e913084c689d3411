// What Porch's pages share: building and updating the document, calling the
// API, and wording numbers. Strings only ever become text nodes.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith('on')) element[name] = value;
    else if (value != null && value !== false) setAttribute(element, name, value === true ? '' : value);
  }
  element.append(...nodes(children));
  return element;
}

// The content security policy forbids the style attribute, but not the object.
function setAttribute(element, name, value) {
  if (name === 'style') element.style.cssText = value;
  else element.setAttribute(name, value);
}

const nodes = (children) => children.flat(Infinity).filter((child) => child != null && child !== false && child !== '');

// h('p', {class: 'note', onclick: f}, 'text', [more], false) makes an element.
export const h = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

// show gives an element new children while keeping the nodes it can, so that an
// update disturbs no focus, selection, typing or screen reader. Siblings that
// come and go are told apart by data-key.
export function show(element, ...children) {
  const next = h('div', null, children);
  next.normalize();
  adopt(element, next);
}

const keyOf = (node) => `${node.nodeName} ${node.dataset?.key ?? ''}`;

function adopt(element, next) {
  const wanted = [...next.childNodes];
  const keys = new Set(wanted.map(keyOf));
  for (const old of [...element.childNodes]) if (!keys.has(keyOf(old))) old.remove();
  let at = element.firstChild;
  for (const node of wanted) {
    let old = at;
    while (old && keyOf(old) !== keyOf(node)) old = old.nextSibling;
    if (old) update(old, node);
    if (old && old === at) at = at.nextSibling;
    else element.insertBefore(old ?? node, at);
  }
  while (at?.nextSibling) at.nextSibling.remove();
  at?.remove();
}

function update(old, node) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== node.data) old.data = node.data;
    return;
  }
  for (const { name } of [...old.attributes]) if (name !== 'open' && !node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) if (old.getAttribute(name) !== value) setAttribute(old, name, value);
  for (const handler of ['onclick', 'oninput', 'onsubmit']) old[handler] = node[handler];
  adopt(old, node);
}

// login holds the bearer token. A browser that refuses storage keeps it for the visit.
export const login = {
  get token() {
    try { return localStorage.getItem('porch-login') ?? this.held; } catch { return this.held; }
  },
  set token(token) {
    try {
      if (token) localStorage.setItem('porch-login', token);
      else localStorage.removeItem('porch-login');
    } catch { this.held = token; }
  },
};

// api sends a GET, or with a body a POST. An error has the answer's status, or
// none if there was no answer.
export async function api(path, body) {
  let response;
  let answer;
  try {
    response = await fetch(path, {
      method: body ? 'POST' : 'GET',
      headers: { 'Content-Type': 'application/json', ...(login.token && { Authorization: `Bearer ${login.token}` }) },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout?.(body ? 100_000 : 10_000),
    });
    answer = await response.json();
  } catch {
    throw new Error('There is no answer. Check the connection, and try again.');
  }
  if (!response.ok) throw Object.assign(new Error(sentence(answer.error)), { status: response.status });
  return answer;
}

// poll calls refresh, one call at a time, while the page is in sight. It returns
// a function that asks for a call at once.
export function poll(refresh, milliseconds) {
  let timer;
  let turn = Promise.resolve();
  const now = () => (turn = turn.catch(reportError).then(refresh).finally(() => {
    clearTimeout(timer);
    timer = setTimeout(() => document.hidden || now(), milliseconds);
  }));
  document.addEventListener('visibilitychange', () => document.hidden || now());
  now();
  return now;
}

export const sentence = (text) => (text ? text[0].toUpperCase() + text.slice(1).replace(/\.?$/, '.') : '');

export const count = (n, one, many = `${one}s`) => `${n.toLocaleString('en')} ${n === 1 ? one : many}`;

function scaled(value, units) {
  let step = 0;
  for (; value >= 999.5 && step < units.length - 1; step++) value /= 1000;
  return `${step ? Number(value.toPrecision(3)) : Math.round(value)}\u00a0${units[step]}`;
}

export const size = (bytes) => scaled(bytes, ['B', 'kB', 'MB', 'GB', 'TB', 'PB']);

export const rate = (bytesPerSecond) => `${size(bytesPerSecond)}/s`;

export function span(seconds) {
  if (seconds < 60) return 'under a minute';
  if (seconds < 3570) return count(Math.round(seconds / 60), 'minute');
  if (seconds < 47.5 * 3600) return count(Math.round(seconds / 3600), 'hour');
  return count(Math.round(seconds / 86400), 'day');
}

export const ago = (seconds) => (seconds < 60 ? 'just now' : `${span(seconds)} ago`);
