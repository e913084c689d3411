// Every state has a shape of its own, so that no meaning rests on colour.
import { svg } from './porch.js';

const ring = 'M12 3a9 9 0 1 0 0 18a9 9 0 1 0 0-18';

const paths = {
  ok: `${ring}M8 12.4l2.8 2.8L16.2 9.4`,
  busy: `${ring}M12 7.5V12l3 2`,
  setup: 'M6 21V4m0 .5h12.5L15.5 9l3 4.5H6',
  warning: 'M12 3.5 2.5 20h19zM12 10v4.5m0 2.7v.1',
  failure: 'M8.3 3h7.4L21 8.3v7.4L15.7 21H8.3L3 15.7V8.3zM9 9l6 6m0-6-6 6',
  info: `${ring}M12 11v5.5m0-8.7v.1`,
  pause: 'M9 6v12m6-12v12',
  home: 'M3.5 11.5 12 4l8.5 7.5M6 10v10h12V10',
  computer: 'M5 6h14v10H5zM2.5 19h19',
  phone: 'M7.5 3h9v18h-9zM11 17.8h2',
  repository: 'M4 5h16v4H4zM5.5 9v10h13V9M10 13h4',
  folder: 'M3.5 6h6l2 2.5h9V19h-17z',
  file: 'M6 3.5h8l4 4v13H6zM14 3.5v4h4',
  more: 'M5 12h.1M12 12h.1M19 12h.1',
  close: 'M6 6l12 12M18 6 6 18',
};

// icon is decoration: put the word beside it.
export function icon(name) {
  return svg('svg', { class: `icon ${name}`, viewBox: '0 0 24 24', 'aria-hidden': 'true' }, svg('path', { d: paths[name] ?? paths.info }));
}
