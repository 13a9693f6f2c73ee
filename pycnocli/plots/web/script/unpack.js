/** The inverse of `packed` in poses.py. */
export async function unpack(text, Kind) {
  const deflated = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const chunks = [];
  const reader = stream.getReader();
  for (let next = await reader.read(); !next.done; next = await reader.read()) chunks.push(next.value);
  const bytes = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.length, 0));
  let filled = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, filled);
    filled += chunk.length;
  }

  const values = new Kind(bytes.length / Kind.BYTES_PER_ELEMENT);
  for (let k = 0, value = 0; k < values.length; k++) {
    let zigzag = 0;
    for (let rank = 0; rank < Kind.BYTES_PER_ELEMENT; rank++)
      zigzag |= bytes[rank * values.length + k] << (8 * rank);
    values[k] = value + ((zigzag >>> 1) ^ -(zigzag & 1));
    value = values[k];
  }
  return values;
}
