// Shows the current migration, the queue behind it, and those that have ended.
import { badge, bar, byID, element, remarks, update } from './dom.js';
import { bytes, count, number } from './text.js';

const percent = m => `${Math.floor(100 * m.fraction)}%`;

function heading(m, ...more) {
  const urgent = m.urgent && !m.ended ? badge('urgent') : '';
  return element('div', 'heading', element('h2', '', `Migration ${m.id}: ${m.summary}`), badge(m.queued ? 'queued' : m.state), urgent, ...more);
}

// The server words the notes, such as a phase or a pause.
function whyItWaits(m) {
  const notes = (m.notes ?? []).map(reason => ({ item: '', reason }));
  const waits = (m.waiting ?? []).map(w => ({ item: w.item, reason: `Waiting: ${w.reason}` }));
  return notes.length + waits.length > 0 ? remarks('waits', [...notes, ...waits]) : '';
}

function problemsButton(m) {
  if (!m.problem_count) return '';
  const button = element('button', 'to-problems', count(m.problem_count, 'problem'));
  button.value = m.id;
  return button;
}

function card(m) {
  const running = m.state === 'running';
  const bound = m.rounds <= m.lower_bound ? 'optimal' : `bound ${number(m.lower_bound)}`;
  const facts = [
    ['Data', `${bytes(m.bytes_moved)} of ${bytes(m.bytes_total)}`],
    ['Items', `${number(m.items_moved)} of ${number(m.items_total)}`],
    ['Rate', running && `${bytes(m.bytes_per_second)}/s`],
    ['Time left', running && (m.left || 'not known yet')],
    ['Ended', endedAt(m)],
    ['Rounds', m.rounds > 0 && `${number(m.rounds)}, ${bound}`],
    ['Bottleneck', m.bottleneck],
  ].filter(([, value]) => value).map(([name, value]) => element('div', '', element('dt', '', name), element('dd', '', value)));

  return element('section', '', heading(m, element('span', 'percent', percent(m))),
    bar(['held', 0, m.fraction]), element('dl', '', ...facts), whyItWaits(m), problemsButton(m));
}

function endedAt(m) {
  return m.ended_at ? new Date(m.ended_at).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'short' }) : '';
}

function queuedRow(m) {
  const begun = m.fraction > 0 ? `${percent(m)} done` : '';
  return element('article', '', heading(m, element('span', 'muted', begun), problemsButton(m)), whyItWaits(m));
}

function endedRow(m) {
  const facts = [`moved ${count(m.items_moved, 'item')}, ${bytes(m.bytes_moved)}`, endedAt(m)].filter(Boolean);
  return element('article', '', heading(m, element('span', 'muted', facts.join(' · ')), problemsButton(m)));
}

export function showMigrations(status) {
  const [first, ...others] = status.migrations ?? [];
  update(byID('current'), [first ? card(first) : element('section', 'muted', 'No migration has been submitted.')]);
  document.title = first && !first.ended ? `${percent(first)} ${first.state} - Drover` : 'Drover';

  const queued = others.filter(m => !m.ended);
  update(byID('queued'), queued.map(queuedRow));
  byID('queue').hidden = queued.length === 0;

  const ended = others.filter(m => m.ended);
  update(byID('history'), ended.map(endedRow));
  byID('recent').hidden = ended.length === 0 && !status.unlisted;
  byID('unlisted').textContent = status.unlisted ? `${number(status.unlisted)} more are in droverctl status --json` : '';
}
