// The schedule as a grid of disks by rounds, on one canvas.
import { count, number } from './text.js';

const axisHeight = 22, fullRow = 20, mostNamed = 32, mostNamedAmongMany = 8, crowdHeight = 420, runningBit = 128;

const canvas = document.getElementById('picture');
const pointed = document.getElementById('pointed');
let drawn, pointer;

// Each row gets a name if they are few. Otherwise only the first do, and the rest share a fixed height.
function layOut(rows) {
  const named = rows.length <= mostNamed ? rows.length : mostNamedAmongMany;
  const thin = Math.min(crowdHeight / Math.max(rows.length - named, 1), 8);
  const top = i => axisHeight + Math.min(i, named) * fullRow + Math.max(i - named, 0) * thin;
  return { named, top };
}

function shorten(pen, text, width) {
  if (pen.measureText(text).width <= width) return text;
  const letters = [...text].slice(0, 60);
  while (letters.length > 0 && pen.measureText(letters.join('') + '…').width > width) letters.pop();
  return letters.join('') + '…';
}

function drawCells(pen, tones, row, edge, y, height, gap) {
  const cells = atob(row.cells);
  for (let column = 0; 2 * column < cells.length; column++) {
    const load = cells.charCodeAt(2 * column), state = cells.charCodeAt(2 * column + 1);
    if (load === 0) continue;
    const x = edge(column), width = edge(column + 1) - x - gap, running = state >= runningBit;
    const ended = Math.round(width * (state % runningBit) / 100);
    // A tall row shows its load as height, and a thin one as shade.
    const bar = height >= fullRow - 4 ? Math.max(3, Math.round(height * load / 100)) : height;
    pen.globalAlpha = height >= fullRow - 4 || running ? 1 : 0.25 + 0.75 * load / 100;
    pen.fillStyle = tones.ended;
    pen.fillRect(x, y + height - bar, ended, bar);
    pen.fillStyle = running ? tones.running : tones.planned;
    pen.fillRect(x + ended, y + height - bar, width - ended, bar);
  }
  pen.globalAlpha = 1;
}

function drawAxis(pen, rounds, left, right) {
  let step = 1;
  for (let i = 0; (right - left) * step / rounds < 70 && step < rounds; i++) step *= [2, 2.5, 2][i % 3];
  pen.textAlign = 'center';
  for (let round = step; round <= rounds; round += step) {
    const half = pen.measureText(number(round)).width / 2;
    pen.fillText(number(round), Math.min(left + (right - left) * (round - 0.5) / rounds, right - half), 9);
  }
  pen.textAlign = 'right';
  pen.fillText('round', left - 10, 9);
}

export function draw(schedule, rows) {
  const style = getComputedStyle(canvas), { starts } = schedule, rounds = starts.at(-1);
  const tones = Object.fromEntries(['ended', 'running', 'planned', 'bottleneck', 'track', 'text', 'muted'].map(t => [t, style.getPropertyValue(`--${t}`)]));
  const { named, top } = layOut(rows), width = canvas.clientWidth, height = Math.ceil(top(rows.length)) + 2;
  canvas.style.height = `${height}px`;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  canvas.ariaLabel = `${count(rows.length, 'disk')} by ${count(rounds, 'round')}`;

  const pen = canvas.getContext('2d');
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `12px ${style.fontFamily}`;
  pen.textBaseline = 'middle';
  const widest = Math.max(named < rows.length ? 76 : 40, ...rows.slice(0, named).map(row => pen.measureText(row.disk).width));
  const left = Math.ceil(Math.min(widest, width / 5)) + 12, right = width - 2;
  const edge = column => Math.round(left + (right - left) * starts[column] / rounds);
  const gap = (right - left) / (starts.length - 1) >= 6 ? 1 : 0;

  pen.fillStyle = tones.muted;
  drawAxis(pen, rounds, left, right);
  if (named < rows.length) pen.fillText(`${number(rows.length - named)} more`, left - 10, (top(named) + top(rows.length)) / 2);
  rows.forEach((row, i) => {
    const y = top(i), tall = i < named ? fullRow - 4 : top(i + 1) - y;
    if (i < named) {
      pen.fillStyle = tones.track;
      pen.fillRect(left, y, right - left - gap, tall);
      pen.fillStyle = row.bottleneck ? tones.bottleneck : tones.text;
      pen.fillText(shorten(pen, row.disk, left - 12), left - 10, y + tall / 2);
    }
    drawCells(pen, tones, row, edge, y, tall, i < named ? gap : 0);
    if (row.bottleneck) {
      pen.strokeStyle = tones.bottleneck;
      if (i < named) pen.strokeRect(left - 1.5, y - 1.5, right - left - gap + 3, tall + 3);
      else pen.strokeRect(left - 4.5, y, 1, tall);
    }
  });
  drawn = { rows, starts, top, edge };
  describe();
}

function describe() {
  const { rows, starts, top, edge } = drawn;
  const row = pointer && pointer.y >= top(0) && rows.find((_, i) => pointer.y < top(i + 1));
  if (!row) {
    pointed.textContent = 'A fuller cell uses more of the disk\'s slots. Later rounds start early where slots are free. Point at a row for its numbers.';
    return;
  }
  pointed.textContent = `${row.disk}: ${number(row.ended)} of ${count(row.transfers, 'transfer')} ended, on ${count(row.slots, 'slot')}.`;
  const column = starts.findIndex((_, c) => pointer.x < edge(c)) - 1;
  if (column < 0) return;
  const first = starts[column] + 1, last = starts[column + 1];
  const span = first === last ? `Round ${number(first)} uses` : `Rounds ${number(first)} to ${number(last)} use`;
  pointed.append(` ${span} ${atob(row.cells).charCodeAt(2 * column)}% of them.`);
}

for (const type of ['pointermove', 'pointerleave']) {
  canvas.addEventListener(type, event => {
    pointer = type === 'pointermove' && { x: event.offsetX, y: event.offsetY };
    if (drawn) describe();
  });
}
