// Thumbnails. Each is fetched when it comes into sight, and drawn on a canvas.
import { api, h } from './porch.js';

// picture is a canvas for what a route answers as {jpeg}. One with a label is
// shown whole, and one without is a square decoration. Until it is drawn it is clear.
export function picture(path, body, side, label) {
  const source = JSON.stringify([path, body]);
  return h('canvas', {
    class: 'picture', width: side, height: label ? Math.round(side * 0.75) : side, 'data-key': source, 'data-source': source,
    ...(label ? { role: 'img', 'aria-label': label } : { 'aria-hidden': 'true' }),
  });
}

async function paint(canvas) {
  const { jpeg } = await api(...JSON.parse(canvas.dataset.source));
  const image = await createImageBitmap(new Blob([Uint8Array.from(atob(jpeg), (c) => c.charCodeAt(0))], { type: 'image/jpeg' }));
  const fit = canvas.hasAttribute('role') ? Math.min : Math.max;
  const scale = fit(canvas.width / image.width, canvas.height / image.height);
  const [width, height] = [image.width * scale, image.height * scale];
  const context = canvas.getContext('2d');
  context.imageSmoothingQuality = 'high';
  context.drawImage(image, (canvas.width - width) / 2, (canvas.height - height) / 2, width, height);
  image.close();
}

// A browser opens six connections to a host, and the rest of the page needs some.
const mostAtOnce = 3;
const inSight = new Set();
const watched = new Set();
let painting = 0;

function paintNext() {
  for (const canvas of inSight) {
    if (painting >= mostAtOnce) return;
    inSight.delete(canvas);
    observer.unobserve(canvas);
    painting++;
    paint(canvas).catch(() => {}).finally(() => { // whatever is behind the canvas stands in
      painting--;
      paintNext();
    });
  }
}

const observer = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    if (isIntersecting) inSight.add(target);
    else inSight.delete(target);
  }
  paintNext();
}, { rootMargin: '200px' });

// watchPictures follows each redraw.
export function watchPictures() {
  for (const canvas of watched) {
    if (canvas.isConnected) continue;
    watched.delete(canvas);
    inSight.delete(canvas);
    observer.unobserve(canvas);
  }
  for (const canvas of document.querySelectorAll('canvas[data-source]')) {
    if (watched.has(canvas)) continue;
    watched.add(canvas);
    observer.observe(canvas);
  }
}
