// Builds and updates the page's elements. Names only ever become text nodes.

export const byID = id => document.getElementById(id);

export function element(tag, className, ...children) {
  const e = document.createElement(tag);
  if (className) e.className = className;
  e.append(...children);
  return e;
}

const sameKind = (a, b) => a.nodeName === b.nodeName && a.className === b.className && a.title === b.title && a.value === b.value;

// Changes only what differs, so that selections, scrolling and open lists survive a poll.
export function update(parent, children) {
  children.forEach((fresh, i) => {
    const old = parent.childNodes[i];
    if (!old) {
      parent.append(fresh);
    } else if (old.isEqualNode(fresh)) {
      return;
    } else if (sameKind(old, fresh) && fresh.hasChildNodes()) {
      update(old, [...fresh.childNodes]);
    } else {
      old.replaceWith(fresh);
    }
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

export const badge = state => element('span', `state ${state}`, state);

// Each part is a class, and where it starts and ends as a fraction.
export function bar(...parts) {
  const percent = fraction => 100 * Math.min(Math.max(fraction, 0), 1);
  return element('div', 'bar', ...parts.map(([className, from, to]) => {
    const part = element('span', className);
    part.style.left = `${percent(from)}%`;
    if (to !== undefined) part.style.width = `${percent(to) - percent(from)}%`;
    return part;
  }));
}

// A remark is a reason, and perhaps the item that it is about.
export const remarks = (className, all) => element('ul', className, ...all.map(r => element('li', '', r.item && element('b', '', r.item), r.reason)));
