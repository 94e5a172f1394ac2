// The path integral's live figure: a ring of beads on the chapter's landscape, at β = 1.
// A test holds its numbers to the package.
const dqaemBeads = (() => {
  const G = 81, DX = 0.05, TOP = 40; // the grid's points, its spacing, and the hilltop
  const list = (n, of) => Array.from({ length: n }, (_, i) => of(i));
  const dot = (a, b) => a.reduce((total, each, i) => total + each * b[i], 0);
  const scaled = (values, total = values.reduce((a, b) => a + b)) => values.map((each) => each / total);
  const x = list(G, (g) => DX * (g - TOP)), energy = x.map((each) => 8 * (each ** 2 - 1) ** 2 + 1.5 * each);

  // K's eigenvectors are cosines.
  const waves = list(G, (g) => list(G, (n) => Math.sqrt((n ? 2 : 1) / G) * Math.cos((Math.PI * n * (g + 0.5)) / G)));
  const levels = list(G, (n) => (1 - Math.cos((Math.PI * n) / G)) / DX ** 2);

  // One of M slices, R in the book.
  function slice(gamma, M) {
    const roots = waves.map((row, g) =>
      row.map((each, n) => each * Math.exp(-(gamma * levels[n] + energy[g]) / (2 * M))));
    return roots.map((a) => roots.map((b) => dot(a, b)));
  }

  // One bead's probabilities, for M a power of 2.
  function posterior(gamma, M) {
    // A lone bead has no spring, so it must not feel the grid's reflecting ends through one.
    let power = slice(M > 1 ? gamma : 0, M);
    for (let n = 1; n < M; n *= 2) power = power.map((a, _, rows) => rows.map((b) => dot(a, b)));
    return scaled(power.map((row, g) => row[g]));
  }

  // Evenly spaced quantiles of where the beads lie, if one is on the hilltop.
  function ring(gamma, M) {
    const R = slice(gamma, M), reach = [list(G, (g) => +(g === TOP))];
    for (let j = 0; j < M; j++) reach.push(R.map((row) => dot(row, reach[j])));
    const where = scaled(list(G, (g) => dot(list(M, (j) => reach[j][g]), list(M, (j) => reach[M - j][g]))));
    let g = 0, below = 0;
    return list(M, (j) => {
      const share = (j + 0.5) / M;
      while (below + where[g] < share) below += where[g++];
      return x[g] + DX * ((share - below) / where[g] - 0.5);
    });
  }

  return { x, energy, TOP, posterior, ring };
})();

addEventListener("DOMContentLoaded", () => {
  const still = document.querySelector("#figure-ring img");
  if (!still) return;
  const { x, energy, TOP, posterior, ring } = dqaemBeads;
  const form = Object.assign(document.createElement("form"), { className: "live live-beads" });
  form.autocomplete = "off"; // or after Back the browser moves the sliders, and nothing redraws
  form.innerHTML = `<div class="live-panel" data-method="DQAEM">
    <svg viewBox="-200 -200 400 204" role="img" aria-label="Two valleys, a ring of beads on the hill between them, and one bead's probability.">
      <path class="live-bead"/><path class="live-energy"/><path class="live-classical"/>
      <path class="live-springs"/><path class="live-ring"/>
      <text x="150" y="-110">energy</text><text x="-86" y="-165" class="live-em">EM</text>
      <text x="0" y="-165" text-anchor="middle">the ring</text>
      <text y="-64" class="live-blue" text-anchor="middle"><tspan x="4">a bead's</tspan><tspan x="4" dy="14">probability</tspan></text>
    </svg></div><output></output>
    <label for="beads-gamma"></label><input type="range" id="beads-gamma" name="gamma" min="-2" max="1" step="0.02" value="0.48">
    <label for="beads-count"></label><input type="range" id="beads-count" name="beads" min="0" max="7" value="4">`;
  still.before(form);
  const { gamma: strength, beads: count } = form.elements, classical = posterior(0, 1);
  const place = (across, up) => `${100 * across} ${-12.5 * up}`;
  const curve = (heights) => `M${x.map((each, g) => place(each, heights[g])).join("L")}`;
  const shape = (name, d) => form.querySelector(`.live-${name}`).setAttribute("d", d);
  const beyond = (r) => `${(100 * r.slice(TOP + 1).reduce((a, b) => a + b)).toFixed(1)} %`;

  function draw() {
    const gamma = +(10 ** strength.value).toPrecision(2), M = 2 ** count.value, r = posterior(gamma, M);
    strength.labels[0].textContent = strength.ariaValueText = `Γ = ${gamma}`;
    count.labels[0].textContent = count.ariaValueText = `M = ${M} bead${M > 1 ? "s" : ""}`;
    shape("bead", `${curve(r.map((each) => 90 * each))}V0H-200Z`);
    // The even beads go over the hill, and the odd ones come back just above it.
    const across = ring(gamma, M);
    const heights = across.map((each, j) => 8 * (each ** 2 - 1) ** 2 + 1.5 * each + (j % 2 ? 3.4 : 2));
    const beads = across.map((each, j) => place(each, Math.min(heights[j], 15.5))); // the frame's top
    const order = [...beads.filter((_, j) => j % 2 === 0), ...beads.filter((_, j) => j % 2).reverse()];
    shape("springs", `M${order.join("L")}Z`);
    shape("ring", order.map((each) => `M${each}h0`).join(""));
    form.querySelector("output").value = `${beyond(r)} of a bead's probability lies beyond the hilltop,
      against ${beyond(classical)} in EM and ${beyond(posterior(gamma, 1024))} for the quantum particle.`;
  }

  shape("energy", curve(energy.map((each) => each + 1.5)));
  shape("classical", curve(classical.map((each) => 90 * each)));
  form.onsubmit = (event) => event.preventDefault();
  form.oninput = draw;
  draw();
});
