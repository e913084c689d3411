// Home: how safe the backups are.
import { card, note } from './parts.js';
import { state } from './state.js';

export const home = {
  id: 'home',
  title: 'Home',
  draw: () => card('home', 'This computer', null, note(state.paired ? 'It is paired with a gateway.' : 'It is not paired yet.')),
};
