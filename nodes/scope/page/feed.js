// The link to the server. The page asks for each update, so nothing piles up when it is slow.

const RETRY_MS = 500;

export function connect({ channel, onUpdate, onClose }) {
  const socket = new WebSocket(`ws://${location.host}/stream`);
  const ask = () => socket.send(String(channel()));
  let description;
  socket.binaryType = "arraybuffer";
  socket.onopen = ask;
  socket.onmessage = ({ data }) => {
    if (typeof data === "string") {
      description = JSON.parse(data);
      return;
    }
    ask();
    const count = data.byteLength / (8 + 8 + 1 + 1);
    onUpdate(description, {
      values: new Float64Array(data, 0, count),
      folded: new Float64Array(data, 8 * count, count),
      trusted: new Uint8Array(data, 16 * count, count),
      marks: new Uint8Array(data, 17 * count, count),
    });
  };
  socket.onclose = () => {
    onClose();
    setTimeout(connect, RETRY_MS, { channel, onUpdate, onClose });
  };
}
