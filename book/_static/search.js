// Sphinx's search finds the pages. This finds the passage, to quote it and to open the page there.
// It uses Sphinx's own splitQuery, stopwords, Stemmer and _highlightText.
(() => {
  const address = new URL(location);
  const query = address.searchParams.get("q") ?? address.searchParams.get("highlight");
  if (!query) return;
  const HEADINGS = "h1, h2, h3, h4, .admonition-title";
  const PASSAGES = [HEADINGS, "tr, p:not(tr p), dt, summary", "pre"]; // the first kind wins a tie
  let stemmer, wanted; // the stems of the query

  const words = (text) => splitQuery(text.toLowerCase());
  const stems = (text) => words(text).filter((x) => !stopwords.includes(x)).map((x) => stemmer.stemWord(x));
  const spaced = (text) => ` ${words(text).join(" ")} `;
  const hasPhrase = (text) => spaced(text).includes(spaced(query));

  // As in Sphinx, a stem of three letters or more also matches within a word.
  function score(text) {
    const found = ` ${stems(text).join(" ")} `;
    return wanted.filter((stem) => found.includes(stem.length > 2 ? stem : ` ${stem} `)).length;
  }

  function withoutFormulas(passage) {
    const copy = passage.cloneNode(true);
    copy.querySelectorAll(".math").forEach((x) => x.replaceWith(" "));
    return copy.textContent;
  }

  // The phrase beats its scattered words, and the phrase alone is best.
  function bestPassage(scope) {
    const passages = PASSAGES.flatMap((kind) => [...scope.querySelectorAll(kind)]);
    const rank = (text) => score(text) + hasPhrase(text) + (spaced(text) === spaced(query));
    const ranks = passages.map(withoutFormulas).map(rank);
    return passages[ranks.indexOf(Math.max(...ranks))] ?? scope;
  }

  // Mark the words in the forms that they have here, the longest first.
  function mark(element) {
    const forms = [...new Set(words(withoutFormulas(element)))].filter(score);
    forms.sort((a, b) => b.length - a.length);
    forms.forEach((form) => _highlightText(element, form, "highlighted"));
  }

  // HTML knows many of TeX's names, as in &Gamma;. A harder formula is left out.
  function simplify(math) {
    math.innerHTML = math.innerHTML.replace(/\\[()]/g, "").replace(/\\([a-z]+)/gi, "&$1;");
    if (/[\\{}^_&]/.test(math.textContent)) math.textContent = "[formula]";
  }

  function snippet(html, _, anchor) {
    const page = new DOMParser().parseFromString(html, "text/html");
    page.querySelectorAll(".headerlink").forEach((x) => x.remove());
    page.querySelectorAll(".math").forEach(simplify);
    const passage = bestPassage(page.getElementById(anchor.slice(1)) ?? page.querySelector("article"));
    const quoted = passage.matches(HEADINGS) ? passage.parentNode : passage;
    const text = quoted.textContent.trim().split(/\s+/);
    const first = Math.max(text.findIndex(score) - 15, 0);
    const summary = document.createElement("p");
    summary.className = hasPhrase(passage.textContent) ? "context" : "context scattered";
    summary.append(first ? "… " : "", text.splice(first, 40).join(" "), text[first] ? " …" : "");
    mark(summary);
    setTimeout(() => Search.output.append(...Search.output.querySelectorAll("li:has(.scattered)")));
    return summary;
  }

  async function showPassage() {
    await window.MathJax?.startup?.promise; // a mark would break its TeX
    const article = document.querySelector("article");
    const passage = bestPassage(article);
    article.querySelectorAll(PASSAGES.join()).forEach(mark);
    if (location.hash) return; // the result is already in view
    for (const fold of article.querySelectorAll("details")) fold.open ||= fold.contains(passage);
    passage.querySelector(".highlighted")?.scrollIntoView({ block: "center", behavior: "instant" });
  }

  document.addEventListener("DOMContentLoaded", () => {
    stemmer = new Stemmer(); // Sphinx's scripts load after this one
    stopwords.push("one"); // its stem is "on", which no page is listed under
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
