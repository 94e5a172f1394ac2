// Paper is white and cannot be clicked, so print in the light theme, with solutions and figures open.
addEventListener("beforeprint", () => {
  const root = document.documentElement;
  const theme = root.dataset.theme;
  const closed = document.querySelectorAll(
    "details:is(.sd-dropdown, .tag_solution *, :has(figure)):not([open])",
  );
  root.dataset.theme = "light";
  closed.forEach((details) => (details.open = true));

  const restore = () => {
    root.dataset.theme = theme;
    closed.forEach((details) => (details.open = false));
  };
  addEventListener("afterprint", restore, { once: true });
});
