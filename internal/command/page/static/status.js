// Polls status.json and shows it.
import { badge, bar, byID, element, update } from './dom.js';
import { showMigrations } from './migrations.js';
import { draw } from './picture.js';
import { showProblems } from './problems.js';
import { bytes, count, number } from './text.js';

const pollMillis = 1000, rowsAtOnce = 100;
let status, mostRows = rowsAtOnce;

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
  showMigrations(status);
  showProblems(status);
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
