// An NDN forwarder made of NDNts's parts: `node forwarder.js SOCKET`. It listens on that Unix socket
// and on a free TCP port of the loopback, which it prints, and it ends with its standard input.

import { rmSync } from "node:fs";
import net from "node:net";
import process from "node:process";

import { Forwarder, FwPacket } from "@ndn/fw";
import { L3Face, StreamTransport } from "@ndn/l3face";
import { ControlResponse } from "@ndn/nfdmgmt";
import { Data, digestSigning, Interest, Name } from "@ndn/packet";
import { Decoder, Encoder } from "@ndn/tlv";

const REGISTER = new Name("/localhost/nfd/rib/register");

// Data without the right PIT token is dropped, so the tests show that tokens are echoed.
const forwarder = Forwarder.create({ dataNoTokenMatch: false });

/** Checks a command's digests as NFD does, and obeys it. */
async function respond(face, interest) {
  if (!REGISTER.isPrefixOf(interest.name)) {
    return new ControlResponse(501, "not supported");
  }
  try {
    await interest.validateParamsDigest(true);
    if (interest.sigInfo.type === 0) {
      await digestSigning.verify(interest);
    }
  } catch {
    return new ControlResponse(403, "badly signed");
  }
  const parameters = new Decoder(interest.name.at(4).value).read();
  face.addRoute(parameters.vd.decode(Name), false);
  return new ControlResponse(200, "OK", parameters.tlv);
}

function accept(socket) {
  socket.on("error", () => socket.destroy());
  const link = new L3Face(new StreamTransport(socket));
  async function* withoutCommands() {
    for await (const packet of link.rx) {
      const { l3 } = packet;
      if (l3 instanceof Interest && l3.name.at(0).text === "localhost") {
        const data = new Data(l3.name, Encoder.encode(await respond(face, l3)));
        await digestSigning.sign(data);
        face.send(FwPacket.create(data, packet.token));
      } else {
        yield packet;
      }
    }
  }
  const face = forwarder.addFace({ rx: withoutCommands(), tx: link.tx });
  socket.on("close", () => face.close());
}

const path = process.argv[2];
rmSync(path, { force: true });
net.createServer(accept).listen(path, () => {
  const tcp = net.createServer({ noDelay: true }, accept).listen(0, "127.0.0.1", () => {
    process.stdout.write(`${JSON.stringify({ event: "ready", port: tcp.address().port })}\n`);
  });
});
process.stdin.on("end", () => process.exit()).resume();
