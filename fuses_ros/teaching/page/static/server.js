// Talking to the server. All paths are relative, so each carries the page's token.

export const TAB = Math.random().toString(36).slice(2, 10);
const SILENT = "fuses teach does not answer. If it has stopped, run the same command again and open the address that it prints.";
const RESTARTED = "fuses teach has been started again. Open the address that it printed.";

// A failure is `refused` if the same request would fail again, and `silent` if nothing came back.
async function request(path, read, seconds, { headers, ...options } = {}) {
  let response, content;
  try {
    response = await fetch(path, { ...options, headers: { Tab: TAB, ...headers }, signal: AbortSignal.timeout(1000 * seconds) });
    content = await (response.ok ? response[read]() : response.text());
  } catch {
    throw Object.assign(new Error(SILENT), { silent: true });
  }
  if (response.ok) return content;
  const refused = [400, 404, 413].includes(response.status);
  throw Object.assign(new Error(response.status === 403 ? RESTARTED : content || SILENT), { refused });
}

export const get = (path, seconds = 120) => request(path, "json", seconds);
export const getImage = (path) => request(path, "blob", 120);

// The server saves no two requests that have one `key`.
export function post(path, body, seconds, key) {
  const headers = { "Content-Type": "application/json", ...(key && { "Idempotency-Key": key }) };
  return request(path, "json", seconds, { method: "POST", headers, body: JSON.stringify(body) });
}

export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

// Wraps a slow task so that one runs at a time, and calls in between become one more run.
export function coalesced(task) {
  let running = null;
  let again = false;
  async function runAll() {
    let failure;
    do {
      again = false;
      failure = await task().then(() => null, (problem) => problem);
    } while (again);
    running = null;
    if (failure) throw failure;
  }
  return () => {
    again = true;
    return (running ??= runAll());
  };
}
