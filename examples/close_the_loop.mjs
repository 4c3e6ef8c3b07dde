// Holds a neuron's spike period at 560, with nothing but Node.js and the protocol.
//
//   node examples/close_the_loop.mjs http://127.0.0.1:8000      (Node 20: add --experimental-websocket)

const url = process.argv[2] ?? "http://127.0.0.1:8000";
const token = process.env.OPTOLOOP_TOKEN ?? "";
const TARGET = 560;
const GAIN = 2e-5;
const HEADER_BYTES = 32;

const response = await fetch(`${url}/v1/plants`, {
  method: "POST",
  headers: { "content-type": "application/json", authorization: `Bearer ${token}` },
  body: JSON.stringify({ model: "fhn", clock: { mode: "lockstep" }, block: 200, stop_after: 120_000 }),
});
const plant = await response.json();
if (!response.ok) throw new Error(plant.detail);

const query = new URLSearchParams({ role: "controller", token });
const socket = new WebSocket(`${url.replace(/^http/, "ws")}/v1/plants/${plant.id}/stream?${query}`);
socket.binaryType = "arraybuffer";

let current = plant.params.I;
let previous = Infinity;
let lastSpike = null;
let period = null;

function answer(frame) {
  const header = new DataView(frame);
  const count = header.getUint32(4, true);
  const seq = Number(header.getBigUint64(8, true));
  const start = Number(header.getBigUint64(16, true));
  const u = new Float64Array(frame, HEADER_BYTES + 8 * count * plant.channels.indexOf("u"), count);
  const set = {};
  u.forEach((value, index) => {
    if (previous < 0.5 && value >= 0.5) {
      const time = (start + index - (value - 0.5) / (value - previous)) * plant.interval;
      if (lastSpike !== null) {
        period = time - lastSpike;
        current += GAIN * (period - TARGET);
        set.I = current;
      }
      lastSpike = time;
    }
    previous = value;
  });
  socket.send(JSON.stringify({ type: "update", seq, set }));
}

socket.onmessage = ({ data }) => {
  if (typeof data !== "string") return answer(data);
  const message = JSON.parse(data);
  if (message.type === "error") throw new Error(message.detail);
  if (message.type === "end") {
    console.log(JSON.stringify({ end: message.reason, target: TARGET, period, I: current }));
    socket.close(1000);
  }
};
