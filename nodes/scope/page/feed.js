// The link to the server. The page asks for each update, so nothing piles up when it is slow.

const RETRY_MS = 500;
export const SILENCE_MS = 1500;

/** `onTrouble` gets a word and a detail, when the server has gone or has stopped answering. */
export function connect({ channel, onUpdate, onTrouble }) {
  const socket = new WebSocket(`ws://${location.host}/stream`);
  let description, watchdog;

  function ask() {
    socket.send(String(channel()));
    clearTimeout(watchdog);
    watchdog = setTimeout(onTrouble, SILENCE_MS, "No answer", "from the server");
  }

  socket.binaryType = "arraybuffer";
  socket.onopen = ask;
  socket.onmessage = ({ data }) => {
    if (typeof data === "string") {
      description = JSON.parse(data);
      return;
    }
    ask();
    const count = data.byteLength / (8 + 8 + 1 + 1 + 1);
    onUpdate(description, {
      values: new Float64Array(data, 0, count),
      folded: new Float64Array(data, 8 * count, count),
      trusted: new Uint8Array(data, 16 * count, count),
      marks: new Uint8Array(data, 17 * count, count),
      reasons: new Uint8Array(data, 18 * count, count),
    });
  };
  socket.onclose = () => {
    clearTimeout(watchdog);
    onTrouble("Offline", "reconnecting");
    setTimeout(connect, RETRY_MS, { channel, onUpdate, onTrouble });
  };
}
