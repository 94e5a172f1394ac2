// What a narrow screen needs, and a style sheet cannot do.
addEventListener("DOMContentLoaded", () => {
  // A formula, a table or some code that is too wide scrolls in its box, and book.css then says so.
  function label(box) {
    const width = box.querySelector("table, mjx-math")?.offsetWidth ?? box.scrollWidth;
    box.classList.toggle("too-wide", width > box.clientWidth + 1);
  }
  // A label resizes its box, which an observer may not do before the next frame.
  const observer = new ResizeObserver((entries) => {
    requestAnimationFrame(() => entries.forEach(({ target }) => label(target)));
  });
  const boxes = ".math, .pst-scrollable-table-container, .output.text_html, article pre";
  document.querySelectorAll(boxes).forEach((box) => observer.observe(box));

  // A printed line with an interval wraps, and keeps the interval whole.
  for (const printed of document.querySelectorAll(".output.stream pre")) {
    printed.innerHTML = printed.innerHTML.replace(/\([−\d.]+ to [−\d.]+\)/g, '<span class="interval">$&</span>');
  }

  // The theme leaves a menu open over the text, after a link to a place on the same page.
  addEventListener("click", ({ target }) => target.closest("a")?.closest("dialog")?.close());
});
