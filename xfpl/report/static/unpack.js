// Reads the layers of numbers that `pack_layers` of report/explorer.py wrote.

const LARGE = -128;

/** Returns one Float32Array for each layer. */
export async function unpackLayers({ places, precisions, weights, small, large }) {
  const bytes = new Int8Array(await inflate(small));
  const largeNumbers = new DataView(await inflate(large));
  const differences = [];
  let largeRead = 0;
  return precisions.map((precision, layer) => {
    const difference = predict(weights[layer], differences, places);
    const values = new Float32Array(places);
    let count = 0;
    for (let place = 0; place < places; place++) {
      const byte = bytes[layer * places + place];
      const miss = byte === LARGE ? largeNumbers.getFloat64(8 * largeRead++, true) : byte;
      difference[place] = Math.floor(difference[place] + 0.5) + miss;
      count += difference[place];
      values[place] = count === 0 ? NaN : (count > 0 ? count - 1 : count) * precision;
    }
    differences.push(difference);
    return values;
  });
}

/** The weighted sum of the last few layers' differences. */
function predict(weights, differences, places) {
  const sum = new Float64Array(places);
  weights.forEach((weight, index) => {
    if (weight === 0) return;
    const earlier = differences[differences.length - weights.length + index];
    for (let place = 0; place < places; place++) sum[place] += weight * earlier[place];
  });
  return sum;
}

function inflate(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}
