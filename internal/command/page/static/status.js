// Polls status.json and shows it. Names only ever become text nodes.
import { draw } from './picture.js';
import { bytes, count, number } from './text.js';

const pollMillis = 1000, rowsAtOnce = 100;
const byID = id => document.getElementById(id);
let status, mostRows = rowsAtOnce;

function element(tag, className, ...children) {
  const e = document.createElement(tag);
  if (className) e.className = className;
  e.append(...children);
  return e;
}

// Changes only what differs, so that selections, scrolling and open lists survive a poll.
function update(parent, children) {
  children.forEach((fresh, i) => {
    const old = parent.childNodes[i];
    if (!old) {
      parent.append(fresh);
    } else if (old.isEqualNode(fresh)) {
      return;
    } else if (old.nodeName === fresh.nodeName && old.className === fresh.className && old.title === fresh.title && fresh.hasChildNodes()) {
      update(old, [...fresh.childNodes]);
    } else {
      old.replaceWith(fresh);
    }
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

const badge = state => element('span', `state ${state}`, state);

// Each part is a class, and where it starts and ends as a fraction.
function bar(...parts) {
  const percent = fraction => 100 * Math.min(Math.max(fraction, 0), 1);
  return element('div', 'bar', ...parts.map(([className, from, to]) => {
    const part = element('span', className);
    part.style.left = `${percent(from)}%`;
    if (to !== undefined) part.style.width = `${percent(to) - percent(from)}%`;
    return part;
  }));
}

function remarks(m) {
  const list = (className, all) => element('ul', className, ...all.map(r => element('li', '', r.item && element('b', '', r.item), r.reason)));
  const problems = m.problems ?? [], some = m.problem_count > problems.length ? `; here are ${problems.length}, and droverctl status --json has all` : '';
  return [
    m.waiting ? list('waits', m.waiting) : '',
    m.problem_count ? element('details', '', element('summary', '', count(m.problem_count, 'problem') + some), list('problems', problems)) : '',
  ];
}

const heading = (m, ...more) => element('div', 'heading', element('h2', '', `Migration ${m.id}: ${m.summary}`), badge(m.queued ? 'queued' : m.state), ...more);

function card(m) {
  const running = m.state === 'running', bound = m.rounds <= m.lower_bound ? 'optimal' : `bound ${number(m.lower_bound)}`;
  const facts = [
    ['Data', `${bytes(m.bytes_moved)} of ${bytes(m.bytes_total)}`],
    ['Items', `${number(m.items_moved)} of ${number(m.items_total)}`],
    ['Rate', running && `${bytes(m.bytes_per_second)}/s`],
    ['Time left', running && (m.left || 'not known yet')],
    ['Rounds', m.rounds > 0 && `${number(m.rounds)}, ${bound}`],
    ['Bottleneck', m.bottleneck],
  ].filter(([, value]) => value).map(([name, value]) => element('div', '', element('dt', '', name), element('dd', '', value)));
  return element('section', '', heading(m, element('span', 'percent', `${Math.floor(100 * m.fraction)}%`)),
    bar(['held', 0, m.fraction]), element('dl', '', ...facts), ...remarks(m));
}

function showMigrations() {
  const [first, ...others] = status.migrations ?? [];
  update(byID('current'), [first ? card(first) : element('section', 'muted', 'No migration has been submitted.')]);
  update(byID('history'), others.map(m => {
    const moved = m.ended ? `moved ${count(m.items_moved, 'item')}, ${bytes(m.bytes_moved)}` : '';
    return element('article', '', heading(m, element('span', 'muted', moved)), ...remarks(m));
  }));
  byID('others').hidden = others.length === 0;
  byID('unlisted').textContent = status.unlisted ? `droverctl status lists ${number(status.unlisted)} more` : '';
  document.title = first && !first.ended ? `${Math.floor(100 * first.fraction)}% ${first.state} - Drover` : 'Drover';
}

const fraction = (d, used) => d.capacity > 0 && used !== null ? used / d.capacity : null;

function fillBar(d) {
  const now = fraction(d, d.used), target = fraction(d, d.target);
  if (d.trouble) return element('span', 'muted', d.trouble);
  if (now === null) return element('span', 'muted', 'not measured yet');
  if (target === null) return bar(['held', 0, now]);
  return bar([target > now ? 'arriving' : 'leaving', 0, Math.max(now, target)], ['held', 0, Math.min(now, target)], ['goal', target]);
}

function diskRow(d, bottleneck) {
  const fill = used => used === null ? '–' : d.capacity > 0 ? `${(100 * fraction(d, used)).toFixed(1)}%` : bytes(used);
  const name = element('td', bottleneck.has(d.disk) ? 'bottleneck' : '', d.disk);
  name.title = d.disk;
  const numbers = (...texts) => texts.map(text => element('td', 'number', text));
  return element('tr', '', name, element('td', 'muted', d.host || '–'), element('td', '', badge(d.state)), ...numbers(`${d.active} of ${d.slots}`),
    element('td', '', fillBar(d)), ...numbers(fill(d.used), fill(d.target), d.capacity > 0 ? bytes(d.capacity) : '–'));
}

const weights = {
  name: () => 0,
  fill: d => fraction(d, d.used) ?? -1,
  change: d => d.target === null ? -1 : Math.abs(d.target - d.used),
  busy: d => d.active / d.slots,
};
const names = new Intl.Collator('en', { numeric: true });

function showDisks(disks) {
  const all = status.disks ?? [], weight = weights[byID('order').value];
  const offline = d => d.state === 'offline', down = all.filter(offline).length;
  disks.sort((a, b) => offline(b) - offline(a) || weight(b) - weight(a) || names.compare(a.disk, b.disk));
  const bottleneck = new Set(status.schedule?.rows?.filter(row => row.bottleneck).map(row => row.disk));
  update(byID('rows'), disks.slice(0, mostRows).map(d => diskRow(d, bottleneck)));
  byID('totals').textContent = (disks.length < all.length ? `${number(disks.length)} of ` : '') + count(all.length, 'disk') + (down ? `, ${number(down)} offline` : '');
  byID('disks').hidden = false;
  byID('more').hidden = disks.length <= mostRows;
  byID('more').textContent = `Show ${number(Math.min(disks.length - mostRows, 10 * rowsAtOnce))} more`;
}

function showSchedule(disks) {
  const { schedule } = status, wanted = new Set(disks.map(d => d.disk));
  byID('schedule').hidden = !schedule;
  if (!schedule) return;
  const rows = (schedule.rows ?? []).filter(row => wanted.has(row.disk)), rounds = schedule.starts.at(-1), columns = schedule.starts.length - 1;
  byID('extent').textContent = `${count(rows.length, 'disk')} by ${count(rounds, 'round')}` + (columns < rounds ? `, in ${columns} columns` : '');
  draw(schedule, rows);
}

function show() {
  if (!status) return;
  const word = byID('filter').value.trim().toLowerCase();
  const disks = (status.disks ?? []).filter(d => `${d.disk}\n${d.host}`.toLowerCase().includes(word));
  showMigrations();
  showSchedule(disks);
  showDisks(disks);
}

function source({ server, leader }) {
  if (!server) return 'Embedded run';
  if (!leader) return `Server ${server}`;
  return server === leader ? `Server ${server}, the leader` : `Server ${server}, following ${leader}`;
}

// After trouble the last good status stays, dimmed.
async function poll() {
  let trouble;
  try {
    const response = await fetch('status.json', { signal: AbortSignal.timeout(10_000) });
    const fresh = await response.json();
    byID('source').textContent = source(fresh);
    trouble = fresh.trouble;
    if (!trouble) status = fresh;
  } catch {
    trouble = 'Drover does not answer; an embedded run stops serving when it ends';
  }
  byID('trouble').hidden = !trouble;
  byID('trouble').textContent = trouble ? `Not up to date: ${trouble}.` : '';
  document.body.classList.toggle('stale', Boolean(trouble));
  show();
}

byID('filter').addEventListener('input', show);
byID('order').addEventListener('change', show);
byID('more').addEventListener('click', () => { mostRows += 10 * rowsAtOnce; show(); });
addEventListener('resize', show);

for (let first = true; ; first = false) {
  if (first || !document.hidden) await poll().catch(reportError);
  await new Promise(resolve => setTimeout(resolve, pollMillis));
}
