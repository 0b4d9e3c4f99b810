// Small helpers for elements. Users' text is only ever set as text.

export const $ = (id) => document.getElementById(id);
export const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

// Sets an element's children to `make(item)` for each item, if the items have changed.
export function fill(parent, items, make) {
  const key = JSON.stringify(items);
  if (parent.filledWith !== key) parent.replaceChildren(...items.map(make));
  parent.filledWith = key;
}

export const fillList = (list, sentences) => fill(list, sentences, (text) => element("li", { textContent: text }));

let lastRemoval = { timeStamp: -Infinity };

// A handler for a button that removes something. The second half of a double click or tap would
// remove what has taken its place.
export function removing(action) {
  return (event) => {
    const { timeStamp, clientX, clientY } = lastRemoval;
    const isRepeat = event.timeStamp - timeStamp < 500 && Math.hypot(event.clientX - clientX, event.clientY - clientY) < 12;
    lastRemoval = event;
    if (event.detail < 2 && !isRepeat) action();
  };
}
