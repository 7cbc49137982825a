import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';

/**
 * A hub on loopback. `repositories` maps an id to `{ files, token, gated }`: with a token it is private, unless it is
 * gated, which lets anyone list it without its hashes. `cutAfter` breaks the next download off, and `statuses` are the
 * answers to the downloads after that.
 */
export async function startMockHub(repositories) {
  const hub = { requests: [], cutAfter: undefined, statuses: [] };
  const server = createServer((request, response) => {
    const path = decodeURIComponent(new URL(request.url, 'http://hub').pathname);
    hub.requests.push({ path, range: request.headers.range });
    const [, id, action, name] = /^(?:\/api\/models)?\/([^/]+\/[^/]+)\/(tree|resolve)\/[^/]+\/?(.*)$/.exec(path) ?? [];
    const { files, token, gated } = repositories[id] ?? {};
    const { authorization } = request.headers;
    const isAllowed = !token || authorization === `Bearer ${token}`;
    if (!files || !(isAllowed || (gated && action === 'tree')))
      return response.writeHead(gated && authorization ? 403 : 401).end();
    if (action === 'tree') {
      const entry = ([path, bytes]) => ({
        type: 'file',
        path,
        size: bytes.length,
        lfs: { oid: isAllowed ? createHash('sha256').update(bytes).digest('hex') : '*'.repeat(64), size: bytes.length },
      });
      return response
        .writeHead(200, { 'Content-Type': 'application/json' })
        .end(JSON.stringify(Object.entries(files).map(entry)));
    }
    if (!files[name]) return response.writeHead(404).end();
    if (hub.cutAfter === undefined && hub.statuses.length > 0) return response.writeHead(hub.statuses.shift()).end();
    const start = Number(/\d+/.exec(request.headers.range ?? '0')[0]);
    response.writeHead(start > 0 ? 206 : 200, { 'Content-Length': files[name].length - start });
    if (hub.cutAfter === undefined) return response.end(files[name].subarray(start));
    response.write(files[name].subarray(start, hub.cutAfter), () => setTimeout(() => response.destroy(), 300));
    hub.cutAfter = undefined;
    return undefined;
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const stop = () => server.close().closeAllConnections();
  return Object.assign(hub, { url: `http://127.0.0.1:${server.address().port}`, stop });
}
