// Talking to the server. All paths are relative, so each carries the page's token.

const GONE =
  "fuses teach does not answer, so your last change is not saved. All before it is. " +
  "If it has stopped, run the same command again and open the new address.";

async function request(path, options) {
  const response = await fetch(path, options).catch(() => {
    throw new Error(GONE);
  });
  if (response.ok) return response;
  throw Object.assign(new Error(await response.text()), { refused: response.status === 400 });
}

export async function get(path) {
  return (await request(path)).json();
}

export async function getImage(path) {
  return (await request(path)).blob();
}

let lastPost = Promise.resolve();

// Posts reach the server one at a time, in the order in which the user made them.
export function post(path, body = {}) {
  const options = {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  };
  const answer = lastPost.then(async () => (await request(path, options)).json());
  lastPost = answer.catch(() => {});
  return answer;
}

// Wraps a slow task so that one runs at a time, and calls in between become one more run.
export function coalesced(task) {
  let running = null;
  let again = false;
  async function runAll() {
    try {
      do {
        again = false;
        await task();
      } while (again);
    } finally {
      running = null;
    }
  }
  return () => {
    again = true;
    return (running ??= runAll());
  };
}
