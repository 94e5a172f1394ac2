// A slider jumps as soon as a finger lands on it, even if that finger goes on to scroll the page.
// So we hold the jump back until the finger moves sideways, or lifts without having scrolled.
(() => {
  let touch; // where the finger landed, the slider's value then, and the value that is held back

  function release({ target }) {
    const held = touch?.held;
    touch = null;
    if (held === undefined) return;
    target.value = held;
    target.dispatchEvent(new Event("input", { bubbles: true }));
  }

  function holdBack(event) {
    if (!touch) return;
    event.stopPropagation();
    touch.held = event.target.value;
    event.target.value = touch.value;
  }

  addEventListener("pointerdown", ({ target, pointerType, x, y }) => {
    const onSlider = pointerType === "touch" && target.matches(".live [type=range]");
    touch = onSlider ? { x, y, value: target.value } : null;
  });
  addEventListener("input", holdBack, { capture: true });
  addEventListener("pointermove", (event) => {
    if (touch && Math.abs(event.x - touch.x) > Math.max(Math.abs(event.y - touch.y), 8)) release(event);
  });
  addEventListener("pointerup", release); // which never comes once the page scrolls
  for (const end of ["touchend", "touchcancel"]) addEventListener(end, () => (touch = null));
})();
