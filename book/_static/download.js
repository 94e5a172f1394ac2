// The theme's link would open a Markdown page's source in a tab, in the wrong encoding.
addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll("a.btn-download-source-button").forEach((link) => (link.download = ""));
});
