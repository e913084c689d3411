// The upload rate of the last day or week, with the timetable behind it.
import { h, rate, size, svg } from './porch.js';
import { change, state } from './state.js';
import { badge, button, card, note } from './parts.js';
import { pause, resume } from './actions.js';

// series returns the steps to draw: ten minutes each for a day, an hour for a week.
function series({ send_rates: rates, step_seconds: step, start_unix: start }) {
  const length = state.week ? 7 * 86400 : 86400;
  const group = state.week ? Math.max(1, 3600 / step) : 1;
  const recent = rates.slice(-length / step);
  const values = [];
  for (let i = 0; i < recent.length; i += group) {
    const known = recent.slice(i, i + group).filter((value) => value != null);
    values.push(known.length ? known.reduce((sum, value) => sum + value) / known.length : null);
  }
  return { values, length, from: start + step * rates.length - length };
}

function ceiling(peak) {
  const power = 10 ** Math.floor(Math.log10(Math.max(peak, 10_000)));
  return power * [1, 2, 4, 6, 10].find((factor) => factor * power >= peak);
}

// ticks are at every sixth hour, or for a week at each noon.
function ticks(from, length) {
  const found = [];
  const at = new Date(from * 1000);
  for (at.setMinutes(0, 0, 0); at < (from + length) * 1000; at.setTime(at.getTime() + 3600_000)) {
    const share = (at / 1000 - from) / length;
    if (share > 0.05 && share < 0.95 && (state.week ? at.getHours() === 12 : at.getHours() % 6 === 0)) {
      found.push([share, state.week ? at.toLocaleDateString('en', { weekday: 'short' }) : `${String(at.getHours()).padStart(2, '0')}:00`]);
    }
  }
  return found;
}

const percent = (share) => `${(100 * Math.min(1, Math.max(0, share))).toFixed(2)}%`;
const limitWords = { off: 'no sending', unlimited: 'no limit', auto: 'what the household leaves' };

function chart(history) {
  const { values, length, from } = series(history);
  const peak = Math.max(0, ...values);
  const top = ceiling(peak);
  const windows = history.windows.filter((window) => window.to_unix > from);
  const limits = [...new Set(windows.map((window) => window.limit))];
  const fill = (limit) => (limit === 'off' ? 'window off' : `window kind${limits.filter((one) => one !== 'off').indexOf(limit) % 2}`);
  const unknown = values.findIndex((value) => value != null) / values.length;
  const outline = values.map((value, i) => `V${(100 - 100 * value / top).toFixed(1)}H${i + 1}`).join('');
  return h('figure', { class: 'measure' },
    h('div', { class: 'chart', role: 'img', 'aria-label': `The upload of the last ${state.week ? 'week' : 'day'} was at most ${rate(peak)}.` },
      windows.map((window) => h('i', {
        class: fill(window.limit), style: `left: ${percent((window.from_unix - from) / length)}; right: ${percent(1 - (window.to_unix - from) / length)}`,
      })),
      svg('svg', { viewBox: `0 0 ${values.length} 100`, preserveAspectRatio: 'none', 'aria-hidden': 'true' }, svg('path', { d: `M0 100${outline}V100z` })),
      [1, 0.5].map((share) => h('span', { class: 'level', style: `top: ${percent(1 - share)}` }, h('span', null, rate(share * top)))),
      ticks(from, length).map(([share, label]) => h('span', { class: 'tick', style: `left: ${percent(share)}` }, label)),
      unknown > 0.5 && h('span', { class: 'unknown' }, h('span', null, 'Porch has no record of the time before.'))),
    limits.length > 0 && h('ul', { class: 'legend' }, limits.map((limit) =>
      h('li', null, h('i', { class: fill(limit) }), `Timetable: ${limitWords[limit] ?? `at most ${limit}`}`))));
}

function pace(wan) {
  if (wan.paused) return 'Nothing is sent until the pause ends.';
  if (wan.held_back) return 'Nothing may be sent just now.';
  if (wan.upload_limit === 'auto') return 'Porch uses only what the household leaves free.';
  return wan.upload_limit === 'unlimited' ? 'Porch may use the whole line.' : `Porch keeps to ${wan.upload_limit}.`;
}

export function upload(s) {
  const { wan } = s;
  const range = (label, week) => h('button', { type: 'button', class: 'quiet', 'aria-pressed': String(state.week === week), onclick: () => change({ week }) }, label);
  return card('upload', 'Sending', wan.paused ? button('Resume', resume, 'primary') : button('Pause', pause),
    h('div', { class: 'row spread' },
      h('p', null, wan.paused ? badge('warning', 'Paused', 'pause') : [h('strong', { class: 'big' }, rate(wan.send_rate)), h('span', { class: 'note' }, ' now')]),
      h('div', { class: 'row', role: 'group', 'aria-label': 'Time shown' }, range('Day', false), range('Week', true))),
    state.history && chart(state.history),
    note(pace(wan), wan.monthly_cap_bytes > 0 && ` This month it has used ${size(wan.month_bytes)} of ${size(wan.monthly_cap_bytes)}.`));
}
