// Finds names however they are typed: ship[3,'Köln'] by "ship 3 koeln", "m.ship(3, Koln)", "köln ship" or "shipp_3".

// The words and numbers of a text, in lower case and without accents, each between spaces.
function spaced(text) {
  const plain = text.toLowerCase().normalize("NFKD").replace(/\p{M}/gu, "").replaceAll("ß", "ss");
  const withoutUmlauts = plain.replace(/([aou])e/g, "$1"); // "koeln" is "köln" too
  const words = withoutUmlauts.match(/\p{L}+|\p{N}+/gu) ?? [];
  return ` ${words.join(" ")} `;
}

// Whether one letter added, dropped, changed or swapped with the next turns one word into the other.
function isOneSlipFrom(a, b) {
  let k = 0;
  while (k < a.length && a[k] === b[k]) k++;
  const restA = a.slice(k);
  const restB = b.slice(k);
  const isSwap = restA[0] === restB[1] && restA[1] === restB[0] && restA.slice(2) === restB.slice(2);
  return isSwap || restA.slice(1) === restB.slice(1) || restA.slice(1) === restB || restA === restB.slice(1);
}

// Tests of a spaced name, from the strictest to the loosest. A number matches only as a whole, so 3 is not in 13.
function testsFor(typed) {
  const words = spaced(typed).trim().split(" ");
  const pieces = words.map((word) => (/\p{N}/u.test(word) ? ` ${word}(?= )` : word));
  const inOrder = new RegExp(pieces.join(".*"), "u");
  const anywhere = pieces.map((piece) => new RegExp(piece, "u"));
  const joined = words.join("");
  const isMistyped = (word, name) =>
    /^\p{L}{4,}$/u.test(word) && name.split(" ").some((own) => isOneSlipFrom(word, own));
  const hasAllInOrder = (name) => inOrder.test(name);
  const hasAllInAnyOrder = (name) => anywhere.every((piece) => piece.test(name));
  const hasThemRunTogether = (name) => name.replace(/(?<=\p{L}) (?=\p{L})/gu, "").includes(` ${joined}`);
  const hasAllButForSlips = (name) => anywhere.every((piece, k) => piece.test(name) || isMistyped(words[k], name));
  return [hasAllInOrder, hasAllInAnyOrder, hasThemRunTogether, hasAllButForSlips];
}

// Returns the function that gives the places of the names that match a text. Names that equal it come first.
function searchIn(names) {
  const spacedNames = once(() => names.map(spaced));
  const places = (test, texts) => range(names.length).filter((j) => test(texts[j]));
  return (typed) => {
    if (!spaced(typed).trim()) return places((name) => name.includes(typed.trim()), names);
    // What stands before the first dot may be the model's own name.
    for (const text of new Set([typed, typed.replace(/^\s*\w+\.(?=\p{L})/u, "")])) {
      const whole = spaced(text);
      for (const test of testsFor(text)) {
        const found = places(test, spacedNames());
        if (found.length) return withFirst(found, (j) => spacedNames()[j] === whole);
      }
    }
    return [];
  };
}
