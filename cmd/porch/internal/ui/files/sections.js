// The sections, in the order of the navigation. Each is {id, title, draw} and
// may have enter, which runs whenever the person comes to it.
import { albums } from './albums.js';
import { home } from './home.js';
import { phones } from './phones.js';

export const sections = [
  home,
  phones,
  albums,
];
