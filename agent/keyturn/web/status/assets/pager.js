// A long list, a page at a time.

import { h } from "./dom.js";
import { number } from "./words.js";

export class Pager {
  page = 0;

  constructor(size) {
    this.size = size;
  }

  /** Return the items of the current page, and the controls that lead to the others. */
  cut(items) {
    const last = Math.max(Math.ceil(items.length / this.size) - 1, 0);
    this.page = Math.min(Math.max(this.page, 0), last);
    const first = this.page * this.size;
    const shown = items.slice(first, first + this.size);
    // A disabled button would lose the focus, so one that leads nowhere only says so.
    const button = (text, step, atEnd) =>
      h("button", { "data-step": step, "aria-disabled": `${atEnd}` }, text);
    const range = `${number(first + 1)}–${number(first + shown.length)}`;
    const controls = last > 0 && [
      h("span", { role: "status" }, `${range} of ${number(items.length)}`),
      button("Previous", -1, this.page === 0),
      button("Next", 1, this.page === last),
    ];
    return [shown, controls];
  }
}
