// The end of the page's address says what is shown: #411.5-413&joints=l_elbow,l_knee&sensor=l_arm_ft

const SECONDS = String.raw`\d+(?:\.\d+)?|\.\d+`;
const WINDOW = new RegExp(`^(${SECONDS})(?:[-–](${SECONDS}))?$`);
const AROUND_A_MOMENT = 0.5; // s on each side

// Mail programs take a link's last mark for the sentence's, so no name may end in one.
function escaped(name) {
  return encodeURIComponent(name).replace(/[.!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`);
}

function unescaped(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text; // cut in the middle of an escape
  }
}

// `range` is two texts, or null for the whole run; `choices` has a list of names by key.
function writeAddress(range, choices) {
  const pieces = Object.entries(choices).map(([key, names]) => `${key}=${names.map(escaped).join(",")}`);
  if (range) pieces.unshift(range.join("-"));
  history.replaceState(null, "", `#${pieces.join("&")}`);
}

// The reverse, with the pieces that make no sense in `unread`.
function readAddress() {
  // A link that ends a sentence is often copied with the sentence's marks.
  const text = location.hash.slice(1).replace(/([.,;:!?)\]'">]|%3E|%22|%20)+$/i, "");
  const address = { isEmpty: !text, range: null, choices: {}, unread: [] };
  for (const piece of text.split("&").filter(Boolean)) {
    const [key, names] = piece.split("=");
    const times = WINDOW.exec(unescaped(piece))?.slice(1).filter(Boolean).map(Number);
    if (names !== undefined) address.choices[key] = names.split(",").filter(Boolean).map(unescaped);
    else if (!times) address.unread.push(unescaped(piece));
    else if (times.length === 1) address.range = [times[0] - AROUND_A_MOMENT, times[0] + AROUND_A_MOMENT];
    else address.range = [Math.min(...times), Math.max(...times)];
  }
  return address;
}
