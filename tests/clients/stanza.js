// Logs in with StanzaJS, fills a node, and prints what it reads back: `stanza.js URL JID PASSWORD SERVICE NODE`.

import { once } from "node:events";
import { createClient } from "stanza";

const [websocket, jid, password, service, node] = process.argv.slice(2);
const client = createClient({ jid, password, transports: { websocket, bosh: false } });
client.connect();
await once(client, "session:started");

await client.createNode(service, node);
const form = await client.getNodeConfig(service, node);
await client.subscribeToNode(service, { node, useBareJID: false });
const heard = once(client, "pubsub:published");
for (let number = 0; number < 7; number++) {
  await client.publish(service, node, { itemType: "urn:xmpp:json:0", json: { number } }, `item${number}`);
}

const pages = [];
let page = await client.getItems(service, node, { max: 3 });
while (page.items?.length) {
  pages.push(page.items.map((item) => item.content.json.number));
  page = await client.getItems(service, node, { max: 3, after: page.paging.last });
}
const [event] = await heard;
const access = form.fields.find((field) => field.name === "pubsub#access_model").value;
console.log(JSON.stringify({ access, heard: event.pubsub.items.published[0].id, pages }));
process.exit(0);
