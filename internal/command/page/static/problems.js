// Shows one migration's problems by cause. The server groups and searches them, as there may be 100,000.
import { byID, element, remarks, update } from './dom.js';
import { count, number } from './text.js';

// A migration keeps this many problems, and only counts the rest.
const mostStored = 100_000;
const chooser = byID('whose'), search = byID('search');
let migrations = [];
// chosen is the ID that the viewer picked, if any.
let chosen;
// shownFor is the question that the groups on the page answer.
let shownFor, asking = false;

// Unless one is chosen, it is the first: the current one, or else the newest that has problems.
const wanted = () => migrations.find(m => String(m.id) === chosen) ?? migrations[0];

function question() {
  const m = wanted();
  return m && JSON.stringify([m.id, m.state, m.problem_count, search.value]);
}

function group(g, open) {
  const rest = g.count - g.examples.length;
  const details = element('details', open ? 'few' : '',
    element('summary', '', element('b', '', number(g.count)), g.count > 1 ? 'like this: ' : '', g.examples[0].reason),
    remarks('problems', g.examples),
    rest > 0 ? element('p', 'muted', `And ${number(rest)} more. Search to find one.`) : '');
  details.open = open;
  return element('article', '', details, element('p', 'advice', `What to do: ${g.advice}`));
}

function footnote(m, found) {
  const parts = [];
  if (found.unlisted) parts.push(`${count(found.unlisted, 'more reason')} not shown.`);
  if (m.problem_count > mostStored) parts.push(`Only the first ${number(mostStored)} problems are on record.`);
  parts.push(`For the full list: droverctl report ${m.id}`);
  return parts.join(' ');
}

function showFound(m, found, searched) {
  const few = found.matching <= 20;
  update(byID('groups'), found.groups.map(g => group(g, few)));

  const all = count(m.problem_count, 'problem');
  const reasons = count(found.groups.length + found.unlisted, 'reason');
  byID('found').textContent = searched ? `${number(found.matching)} of ${all} found` : `${all}, for ${reasons}`;
  byID('footnote').textContent = footnote(m, found);
}

// It returns false if the answer is behind the status, as a follower's can be.
async function ask(m, words) {
  const query = new URLSearchParams({ migration: m.id, search: words });
  const response = await fetch(`problems.json?${query}`, { signal: AbortSignal.timeout(10_000) });
  if (!response.ok) {
    update(byID('groups'), []);
    byID('found').textContent = await response.text();
    return true;
  }

  const found = await response.json();
  showFound(m, found, words.trim() !== '');
  return found.stored >= Math.min(m.problem_count, mostStored);
}

// One question is under way at a time, so typing fast skips searches and no old answer replaces a newer one.
async function refresh() {
  if (asking) return;
  asking = true;
  try {
    for (let now = question(); now && now !== shownFor; now = question()) {
      shownFor = undefined; // the next poll asks again, unless this answer is good
      if (!await ask(wanted(), search.value)) break;
      shownFor = now;
    }
  } catch {
    byID('found').textContent = 'Drover does not answer';
  }
  asking = false;
}

function option(m) {
  const e = element('option', '', `Migration ${m.id}`);
  e.value = m.id;
  return e;
}

export function showProblems(status) {
  migrations = (status.migrations ?? []).filter(m => m.problem_count > 0);
  byID('problems').hidden = migrations.length === 0;
  if (migrations.length === 0) return;

  update(chooser, migrations.map(option));
  chooser.value = wanted().id;
  refresh();
}

function choose(id) {
  chosen = id;
  chooser.value = id;
  refresh();
}

search.addEventListener('input', refresh);
chooser.addEventListener('change', () => choose(chooser.value));
document.addEventListener('click', ({ target }) => {
  if (!target.matches('.to-problems')) return;
  search.value = '';
  choose(target.value);
  byID('problems').scrollIntoView();
});
