// Sphinx's search finds the pages. This finds the passage, to quote it and to open the page there.
// It uses Sphinx's own splitQuery, stopwords, Stemmer and _highlightText, which every page loads.
(() => {
  const HEADINGS = "h1, h2, h3, h4";
  const PASSAGES = ["tr, p:not(tr p), dt, summary", HEADINGS, "pre"]; // the best kind first
  let stemmer, wanted, phrase; // Sphinx's stemmer, which loads later, and the query's stems and words

  const spaced = (text) => ` ${splitQuery(text.toLowerCase()).join(" ")} `;
  const words = (text) => splitQuery(text.toLowerCase()).filter((word) => !stopwords.includes(word));
  const stems = (text) => words(text).map((word) => stemmer.stemWord(word));

  // As in Sphinx, a stem of three letters or more also matches within a word, but counts for less.
  function score(text) {
    const found = stems(text);
    const whole = wanted.filter((stem) => found.includes(stem));
    const partial = wanted.filter((stem) => stem.length > 2 && found.join(" ").includes(stem));
    return whole.length + partial.length;
  }

  function withoutFormulas(passage) {
    const copy = passage.cloneNode(true);
    copy.querySelectorAll(".math").forEach((formula) => formula.replaceWith(" "));
    return copy.textContent;
  }

  function bestPassage(scope) {
    const passages = PASSAGES.flatMap((kind) => [...scope.querySelectorAll(kind)]);
    // The phrase itself beats its scattered words, and a passage that is nothing else is best.
    const rank = (text) => 100 * (spaced(text).includes(phrase) + (spaced(text) === phrase)) + score(text);
    const scores = passages.map(withoutFormulas).map(rank);
    return passages[scores.indexOf(Math.max(...scores))] ?? scope;
  }

  // Mark the words in the forms that they have here, such as "penalty" for "penalties".
  function mark(element) {
    const forms = [...new Set(words(withoutFormulas(element)))].filter(score);
    forms.sort((a, b) => b.length - a.length).forEach((form) => _highlightText(element, form, "highlighted"));
  }

  // HTML knows many of TeX's names, as in &Gamma; for \Gamma. A harder formula is left out.
  function simplify(formula) {
    formula.innerHTML = formula.innerHTML.replace(/\\[()]/g, "").replace(/\\([a-z]+)/gi, "&$1;");
    if (/[\\{}^_&]/.test(formula.textContent)) formula.textContent = "[formula]";
  }

  function snippet(html, _, anchor) {
    const page = new DOMParser().parseFromString(html, "text/html");
    page.querySelectorAll(".headerlink").forEach((link) => link.remove());
    page.querySelectorAll(".math").forEach(simplify);
    const passage = bestPassage(page.getElementById(anchor.slice(1)) ?? page.querySelector("article"));
    const quoted = passage.matches(HEADINGS) ? passage.parentElement : passage;
    const text = quoted.textContent.trim().split(/\s+/);
    const first = Math.max(text.findIndex(score) - 15, 0), last = first + 40;
    const summary = Object.assign(document.createElement("p"), { className: "context" });
    summary.textContent = text.slice(first, last).join(" ");
    if (first > 0) summary.prepend("… ");
    if (last < text.length) summary.append(" …");
    mark(summary);
    return summary;
  }

  async function showPassage() {
    await window.MathJax?.startup?.promise; // a mark within its TeX would break a formula
    const article = document.querySelector("article"), passage = bestPassage(article);
    article.querySelectorAll(PASSAGES.join()).forEach(mark);
    if (location.hash) return; // the result was a heading or a function, and is in view
    for (const fold of article.querySelectorAll("details")) fold.open ||= fold.contains(passage);
    passage.querySelector(".highlighted")?.scrollIntoView({ block: "center", behavior: "instant" });
  }

  document.addEventListener("DOMContentLoaded", () => {
    const address = new URL(location);
    const query = address.searchParams.get("q") ?? address.searchParams.get("highlight");
    if (!query) return;
    stemmer = new Stemmer();
    phrase = spaced(query);
    wanted = stems(query);
    if (address.searchParams.has("q")) {
      Search.makeSearchSummary = snippet;
      DOCUMENTATION_OPTIONS.LINK_SUFFIX += `?highlight=${encodeURIComponent(query)}`;
    } else {
      address.search = ""; // so that Back returns to where the reader was
      history.replaceState(null, "", address);
      addEventListener("load", showPassage);
    }
  });
})();
