// Elements are built from text nodes only, so a name full of markup stays a name.

/** Make an element. Attributes and children that are null, undefined or false are left out. */
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (!isPresent(value)) continue;
    // The content policy forbids the style attribute, but not the style object.
    if (name === "style") element.style.cssText = value;
    else element.setAttribute(name, value);
  }
  element.append(...flatten(children));
  return element;
}

/** A user's text, kept from turning the direction of the words around it. */
export const isolated = (text) => h("bdi", null, text);

/** Make a parent's children like the given ones, in place, so that focus and selections last. */
export function show(parent, ...children) {
  const focused = document.activeElement;
  patchChildren(parent, [...h("div", null, children).childNodes]);
  if (focused !== document.activeElement && focused?.isConnected) {
    focused.focus({ preventScroll: true });
  }
}

const isPresent = (value) => value !== null && value !== undefined && value !== false;
const flatten = (children) => children.flat(Infinity).filter(isPresent);
const keyOf = (node) => node.dataset?.key;

function patchChildren(parent, wanted) {
  const present = [...parent.childNodes];
  const keyed = new Map(present.map((node) => [keyOf(node), node]));
  const others = present.filter((node) => keyOf(node) === undefined);
  const nodes = wanted.map((node) => {
    const old = keyOf(node) === undefined ? others.shift() : keyed.get(keyOf(node));
    return old?.nodeName === node.nodeName ? patch(old, node) : node;
  });
  const kept = new Set(nodes);
  for (const node of present) if (!kept.has(node)) node.remove();
  nodes.forEach((node, index) => {
    if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index]);
  });
}

function patch(old, node) {
  if (old.isEqualNode(node)) return old;
  if (old.nodeType === Node.TEXT_NODE) {
    old.data = node.data;
    return old;
  }
  for (const name of old.getAttributeNames()) {
    if (!node.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) {
    if (name === "style") old.style.cssText = value;
    else if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  patchChildren(old, [...node.childNodes]);
  return old;
}
