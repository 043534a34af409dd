// Calls to the server, and who is signed in.

const RANKS = { viewer: 0, operator: 1, admin: 2 };
let skewMs = 0;

export const session = { user: null, onEnd: () => {} };
export const may = (role) => RANKS[session.user.role] >= RANKS[role];

// The server's time, which is not the browser's in a demo.
export const now = () => Date.now() + skewMs;
export const syncClock = (seconds) => { skewMs = seconds * 1000 - Date.now(); };

export function withQuery(path, fields) {
  const given = Object.entries(fields).filter(([, value]) => ![undefined, null, "", false].includes(value));
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

// A path that starts with a slash is the public API's, and any other the console's own.
export const address = (path) => (path.startsWith("/") ? `../v1${path}` : path);

export async function call(method, path, body) {
  const isFile = body instanceof Blob;
  let reply;
  try {
    reply = await fetch(address(path), {
      method,
      headers: { "X-CSRF-Token": session.user?.csrf ?? "none", "Content-Type": isFile ? "application/octet-stream" : "application/json" },
      body: isFile ? body : JSON.stringify(body),
    });
  } catch {
    throw new Error("The server is out of reach.");
  }
  const answer = await reply.json().catch(() => null);
  if (reply.ok) return answer;
  if (reply.status === 401 && session.user) session.onEnd();
  const cause = (answer?.detail ?? `the server answered ${reply.status}`).replaceAll(/\b(body|query)\./g, "");
  throw new Error(/^[a-z]+ /.test(cause) ? cause[0].toUpperCase() + cause.slice(1) : cause);
}

export const get = (path, query = {}) => call("GET", withQuery(path, query));

export async function getAll(path) {
  const items = [];
  let after = null;
  do {
    const page = await get(path, { limit: 1000, after });
    items.push(...page.items);
    after = page.next;
  } while (after);
  return items;
}
