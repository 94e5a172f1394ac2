// Turns the front page's figure into one that the reader can run. live-steps.js computes it.
addEventListener("DOMContentLoaded", () => {
  const still = document.querySelector("#figure-intro img");
  if (!still) return;
  const { covariance, gammaAt, run, logLikelihood, sample, guess, onTarget } = dqaemSteps;
  const STEPS = dqaemData.steps, [NOISE] = dqaemData.starts[0].noise;
  const CROSSES = dqaemData.means.map((mean) => `M${mean}m-.15 0h.3m-.15-.15v.3`).join("");
  const LIMITS = [2, 1.3]; // on each side of zero, within which a handle is wholly in the picture
  const ZOOM = { round: 1, long: 1.8 }; // how much wider a view each sample and its fits need
  const OPENING = 11; // the start of the still picture

  // The shapes are in the data's units, and the labels in the picture's.
  const panel = (name) => `<div class="live-panel"><strong></strong><output></output>
    <svg viewBox="-220 -150 440 300" role="group" aria-label="${name}"><g>
      <path class="live-rows"/><path class="live-truth" d="${CROSSES}"/>
      <path class="live-fit"/><path class="live-trail"/><path class="live-pointer"/>
      ${[1, 2, 3].map((n) => `<circle class="live-handle" tabindex="0"
        role="application" aria-label="Starting mean ${n}. Move it with the arrow keys."/>`).join("")}
    </g><text x="210" y="-124" text-anchor="end">drag a start</text>
    <text x="-210" y="132" class="live-true">true centre</text></svg></div>`;
  // The slider is logarithmic, and the box beside it takes any value within its limits.
  const amount = (name, label, value, least, lowest, highest) => `<label>${label}
    <input type="number" name="${name}" value="${value}" min="${least}" max="1e9" step="any" required></label>
    <input type="range" data-sets="${name}" aria-label="${label}, on a logarithmic scale"
      min="${lowest}" max="${highest}" step="0.1">`;
  const form = Object.assign(document.createElement("form"), { className: "live" });
  form.autocomplete = "off"; // or after Back the browser refills the fields, and nothing redraws
  form.innerHTML = `${panel("The baseline's fit")}${panel("DQAEM's fit")}
    <label><span>Baseline</span> <select name="baseline" aria-label="Baseline"><option>EM<option value="line">EM + one line</select></label>
    <label><span>Data</span> <select name="shape" aria-label="Data">
      <option value="round">round clusters<option value="long">long clusters</select></label>
    ${amount("gamma", "First Γ", dqaemData.gamma, 0, -3, 3)}${amount("noise", "Initial noise", NOISE, 1e-6, -3, 1)}
    <label for="live-step"><span name="clock"></span></label>
    <input type="range" id="live-step" name="step" aria-label="Step" max="${STEPS}" value="${STEPS}">
    <button type="button" name="next">New start</button>
    <button type="button" name="restore">Reset</button>
    <div class="live-problem" role="alert"></div>`;
  still.before(form);
  const fields = form.elements, panels = [...form.querySelectorAll(".live-panel")];
  const settings = {}; // the last valid number in each box
  let index, start, rows, paths, zoom;

  // The ellipse of two standard deviations, from the covariance's Cholesky factor.
  function outline({ mean: [x, y], loadings }, noise) {
    const [[p, q], [, r]] = covariance(loadings, noise);
    const a = Math.sqrt(p), b = q / a, c = Math.sqrt(r - b * b);
    const points = Array.from({ length: 60 }, (_, i) => {
      const cos = 2 * Math.cos((i * Math.PI) / 30), sin = 2 * Math.sin((i * Math.PI) / 30);
      return [x + a * cos, y + b * cos + c * sin];
    });
    return `M${points.join("L")}Z`;
  }

  // One mean's path, with a dot where it ends.
  const trail = (path, w) =>
    `M${path.map((model) => model.components[w].mean).join("L")}m.03 0a.03 .03 0 1 0 0 .001`;

  function draw() {
    const t = +fields.step.value, gamma = gammaAt(settings.gamma, t);
    form.querySelector("[name=clock]").textContent = `Step ${t}, Γ = ${+gamma.toPrecision(2)}`;
    const means = start.components.map(({ mean }) => mean);
    const nearest = means.reduce((a, b) => (a[0] + a[1] > b[0] + b[1] ? a : b));
    panels.forEach((each, i) => {
      const path = paths[i].slice(0, t + 1), model = path[t];
      const shape = (name, d) => each.querySelector(`.live-${name}`).setAttribute("d", d);
      each.querySelector("g").setAttribute("transform", `scale(${100 / zoom} ${-100 / zoom})`);
      shape("rows", rows.map((y) => `M${y}h0`).join(""));
      shape("fit", model.components.map((component) => outline(component, model.noise)).join(""));
      shape("trail", [0, 1, 2].map((w) => trail(path, w)).join(""));
      shape("pointer", `M${1.4 * zoom} ${1.15 * zoom}L${nearest}M${-1.6 * zoom} ${-1.14 * zoom}L-1.08-.1`);
      each.querySelectorAll(".live-handle").forEach((handle, w) => {
        [handle.cx.baseVal.value, handle.cy.baseVal.value] = means[w];
        handle.r.baseVal.value = 0.13 * zoom;
      });
      const height = logLikelihood(rows, model).toFixed(1).replace("-", "−");
      each.querySelector("output").value = `${onTarget(model) ? "on" : "off"} target, log likelihood ${height}`;
    });
  }

  function readBoxes() {
    const problems = [];
    for (const box of [fields.gamma, fields.noise]) {
      if (box.validity.valid) {
        settings[box.name] = +box.value;
      } else if (!(box === document.activeElement && box.valueAsNumber === 0)) { // 0 may become 0.5
        const label = box.labels[0].textContent.trim();
        problems.push(`${label} must be a number from ${box.min} to a billion.`);
        problems.push(`The pictures still use ${settings[box.name]}.`);
      }
    }
    form.querySelector(".live-problem").textContent = problems.join(" ");
  }

  // Run both methods to the end.
  function recompute() {
    readBoxes();
    rows = sample(fields.shape.value);
    zoom = ZOOM[fields.shape.value];
    form.style.setProperty("--zoom", zoom);
    for (const each of start.components) {
      each.mean = each.mean.map((x, j) => Math.max(-zoom * LIMITS[j], Math.min(x, zoom * LIMITS[j])));
    }
    start.noise = [settings.noise, settings.noise];
    for (const slider of form.querySelectorAll("[data-sets]")) {
      slider.value = Math.log10(Math.max(settings[slider.dataset.sets], 1e-9));
    }
    paths = panels.map((each, i) => {
      each.dataset.method = i ? "DQAEM" : fields.baseline.value;
      each.firstChild.textContent = i ? "DQAEM" : fields.baseline.selectedOptions[0].text;
      return run(rows, start, each.dataset.method, settings.gamma);
    });
    draw();
  }

  function move(w, point) {
    start.components[w].mean = point;
    recompute();
  }

  function startFrom(number) {
    index = number;
    start = guess(index, NOISE);
    recompute();
  }

  function reset() {
    form.reset();
    startFrom(OPENING);
  }

  // Where a pointer is, in the data's units.
  function place({ clientX, clientY, target }) {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(target.getScreenCTM().inverse());
    return [x, y];
  }

  // Handles can overlap, so a press takes the nearest one, and not the one on top.
  function grab(event) {
    const [x, y] = place(event);
    const distances = start.components.map(({ mean }) => Math.hypot(mean[0] - x, mean[1] - y));
    const handles = event.target.parentNode.querySelectorAll(".live-handle");
    const nearest = handles[distances.indexOf(Math.min(...distances))];
    event.preventDefault(); // or the one on top would take the focus
    nearest.focus({ preventScroll: true });
    nearest.setPointerCapture(event.pointerId);
  }

  form.addEventListener("focusout", readBoxes);
  form.onsubmit = (event) => event.preventDefault();
  form.oninput = ({ target }) => {
    if (target.dataset.sets) fields[target.dataset.sets].value = +(10 ** target.value).toPrecision(2);
    (target === fields.step ? draw : recompute)();
  };
  // A box's arrow keys take the slider's steps. Its own would go from 0.1 straight to 1.1.
  for (const slider of form.querySelectorAll("[data-sets]")) {
    fields[slider.dataset.sets].onkeydown = (event) => {
      const direction = { ArrowUp: 1, ArrowDown: -1 }[event.key];
      if (!direction) return;
      event.preventDefault();
      // A typed value may lie beyond the slider's end, and a key must not pull it back.
      const end = 10 ** (direction > 0 ? slider.max : slider.min);
      if (direction * (end - settings[slider.dataset.sets]) <= 0) return;
      slider.stepUp(direction);
      form.oninput({ target: slider });
    };
  }
  fields.next.onclick = () => startFrom(index + 1);
  fields.restore.onclick = reset;
  form.querySelectorAll(".live-handle").forEach((handle, i) => {
    // A finger on a handle drags it. Anywhere else in the picture, it scrolls the page.
    handle.addEventListener("touchstart", (event) => event.preventDefault(), { passive: false });
    handle.onpointerdown = grab;
    handle.onpointermove = (event) => {
      if (handle.hasPointerCapture(event.pointerId)) move(i % 3, place(event));
    };
    handle.onkeydown = (event) => {
      const arrows = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] };
      if (!arrows[event.key]) return;
      event.preventDefault();
      event.stopPropagation(); // or the theme would turn the page
      move(i % 3, start.components[i % 3].mean.map((x, j) => x + 0.1 * arrows[event.key][j]));
    };
  });
  reset();
});
