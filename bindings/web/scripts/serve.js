// Serves the example on loopback: `node scripts/serve.js [PORT]`.
import console from "node:console";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { argv } from "node:process";
import { URL } from "node:url";

const root = new URL("..", import.meta.url);
const SCRIPT = /^\/(dist|build\/example)(\/[\w-]+)+\.js$/;

const server = createServer(async ({ url }, response) => {
  const isScript = SCRIPT.test(url);
  const path = url === "/" ? "example/index.html" : isScript && url.slice(1);
  const body = path && (await readFile(new URL(path, root)).catch(() => undefined));
  const type = isScript ? "text/javascript" : "text/html";
  response.writeHead(body ? 200 : 404, { "content-type": type }).end(body || "");
});
server.listen(Number(argv[2] ?? 8080), "127.0.0.1", () => {
  console.log(`http://127.0.0.1:${server.address().port}/`);
});
