// Undoing a first run.
import { api, h, sentence } from './porch.js';
import { form, prose } from './parts.js';
import { act, callout, closeDialog, openDialog, p } from './actions.js';

const title = 'Reset this gateway';

export const reset = () => act(title, 'api/v1/reset', ({ losses, refusal }) => openDialog(title, () => {
  const list = h('ul', { class: 'losses' }, losses.map((loss) => h('li', null, loss)));
  if (refusal) return [callout('warning', prose(sentence(refusal))), p('This is what a reset would do:'), list];
  return form('reset', [p('This undoes the first run, as after pairing a new backup by mistake. The page keeps its password, and asks for it again.'), list],
    'Reset it', async () => {
      await api('api/v1/reset', { confirm: true });
      closeDialog();
    }, 'danger');
}));
