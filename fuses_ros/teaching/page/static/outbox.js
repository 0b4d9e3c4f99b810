// The edits that the server has not confirmed. They are sent in order until it does, and the
// browser keeps them, so that a new tab can send them after the server has been started again.

import { TAB, coalesced, pause, post } from "./server.js";

const ANSWER_SECONDS = 6;
const RETRY_SECONDS = 0.7;

export class Outbox {
  // `onChange(project, refusal)` follows every change of `items` or `problem`; both may be missing.
  constructor(projectId, onChange) {
    Object.assign(this, { prefix: `fuses teach ${projectId} `, onChange, items: [], problem: null, count: 0 });
    this.drain = coalesced(() => this.sendAll());
    addEventListener("storage", ({ key, newValue }) => {
      const item = newValue === null && this.items.find((item) => this.prefix + item.key === key);
      if (item) this.settle(item); // another tab has sent it
    });
  }

  // Resolves with the server's answer, or with null if it was refused.
  add(path, body = {}) {
    const key = `${Date.now()}-${String(this.count++).padStart(7, "0")}-${TAB}`;
    withStorage((storage) => storage.setItem(this.prefix + key, JSON.stringify({ path, body })));
    const answer = new Promise((resolve) => this.items.push({ key, path, body, resolve }));
    this.onChange();
    this.drain();
    return answer;
  }

  // Takes over what other tabs have left unsaved for so many seconds, and returns its number.
  adopt(seconds) {
    const before = this.items.length;
    withStorage((storage) => {
      for (const name of Object.keys(storage).filter((name) => name.startsWith(this.prefix))) {
        const key = name.slice(this.prefix.length);
        const isWanted = Date.now() - parseInt(key) >= 1000 * seconds && !this.items.some((item) => item.key === key);
        if (isWanted) this.items.push({ ...JSON.parse(storage[name]), key, resolve() {} });
      }
    });
    this.items.sort((a, b) => (a.key < b.key ? -1 : 1));
    this.drain();
    return this.items.length - before;
  }

  async sendAll() {
    while (this.items.length) {
      const [item] = this.items;
      try {
        this.settle(item, await post(item.path, item.body, ANSWER_SECONDS, item.key));
      } catch (problem) {
        if (problem.refused) {
          this.settle(item, null, problem);
          continue;
        }
        this.problem = this.items.length ? problem : null;
        this.onChange();
        await pause(RETRY_SECONDS);
      }
    }
  }

  settle(item, project, refusal) {
    this.items = this.items.filter((other) => other !== item);
    this.problem = null;
    withStorage((storage) => storage.removeItem(this.prefix + item.key));
    this.onChange(project, refusal);
    item.resolve(project ? (project.answer ?? {}) : null);
  }
}

// Storage may be full or turned off. The edits then last as long as this tab.
function withStorage(action) {
  try {
    action(localStorage);
  } catch (problem) {
    console.warn(problem);
  }
}
