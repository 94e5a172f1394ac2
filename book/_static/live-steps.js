// The front page's algorithm: three components of two factors, in two columns, at β = 1.
// It is "DQAEM changes two lines of EM" in the book, and a test holds it to the package. The protocol's
// settings are in dqaemData, which only the front page has.
const dqaemSteps = (() => {
  // A rule turns a stiffness and Γ into the factor's variance v and the multiplier's log q.
  const rules = {
    EM: (a) => [1 / a, 0],
    DQAEM(a, gamma) {
      const M = dqaemData.beads;
      const z = Math.max(Math.sqrt(gamma * a) / 2, 1e-100), h = Math.asinh(z / M);
      const gap = -Math.expm1(-2 * M * h); // so that sinh cannot overflow
      return [(M * Math.tanh(h) * (2 - gap)) / gap / a, Math.log((2 * z) / gap) - M * h];
    },
    line: (a, gamma) => [1 / a + gamma / 12, 0],
  };

  // Every vector has two entries, and every matrix is a list of two rows.
  const dot = (u, v) => u[0] * v[0] + u[1] * v[1];
  const minus = (u, v) => [u[0] - v[0], u[1] - v[1]];
  const apply = (A, v) => [dot(A[0], v), dot(A[1], v)];
  const transpose = (A) => [[A[0][0], A[1][0]], [A[0][1], A[1][1]]];
  const times = (A, B) => A.map((row) => apply(transpose(B), row));
  const plusDiagonal = (A, v) => [[A[0][0] + v[0], A[0][1]], [A[1][0], A[1][1] + v[1]]];
  const determinant = (A) => A[0][0] * A[1][1] - A[0][1] * A[1][0];
  function inverse(A) {
    const d = determinant(A);
    return [[A[1][1] / d, -A[0][1] / d], [-A[1][0] / d, A[0][0] / d]];
  }

  const covariance = (loadings, noise) => plusDiagonal(times(loadings, transpose(loadings)), noise);

  // Turn the factors to the axes of the component's well, and apply the rule on each axis.
  function findWell(loadings, noise, rule, gamma) {
    const pull = loadings.map((row, j) => row.map((x) => x / noise[j]));
    const A = plusDiagonal(times(transpose(loadings), pull), [1, 1]);
    const angle = Math.atan2(2 * A[0][1], A[0][0] - A[1][1]) / 2;
    const axes = [[Math.cos(angle), -Math.sin(angle)], [Math.sin(angle), Math.cos(angle)]];
    const turned = transpose(times(loadings, axes)), pulls = transpose(times(pull, axes));
    const stiffness = [0, 1].map((k) => 1 + dot(turned[k], pulls[k]));
    const [variances, logQ] = transpose(stiffness.map((a) => rule(a, gamma)));
    const gain = pulls.map((row, k) => row.map((x) => x / stiffness[k])); // x = gain (y − mean)
    return { axes, gain, variances, logQ: logQ[0] + logQ[1] };
  }

  // A drag takes a thousand steps for each frame, so the rows' loops use typed arrays, made once.
  const workspace = (rows) => ({
    columns: [0, 1].map((j) => Float64Array.from(rows, (y) => y[j])),
    claims: [0, 1, 2].map(() => new Float64Array(rows.length)),
  });

  // Fill in each row's log Z for each component, and return the components' wells.
  function findClaims({ columns: [first, second], claims }, model, rule, gamma) {
    return model.components.map(({ weight, mean, loadings }, w) => {
      const well = findWell(loadings, model.noise, rule, gamma), logZ = claims[w];
      const C = covariance(loadings, model.noise), [[p, q], [, r]] = inverse(C);
      const peak = Math.log(weight / (2 * Math.PI)) - Math.log(determinant(C)) / 2 + well.logQ;
      for (let i = 0; i < logZ.length; i++) {
        const across = first[i] - mean[0], up = second[i] - mean[1];
        logZ[i] = peak - (p * across * across + 2 * q * across * up + r * up * up) / 2;
      }
      return well;
    });
  }

  // Turn the claims into responsibilities, and return the sum of log Z.
  function share([first, second, third]) {
    let total = 0;
    for (let i = 0; i < first.length; i++) {
      const top = Math.max(first[i], second[i], third[i]);
      const a = Math.exp(first[i] - top), b = Math.exp(second[i] - top), c = Math.exp(third[i] - top);
      const sum = a + b + c;
      first[i] = a / sum;
      second[i] = b / sum;
      third[i] = c / sum;
      total += top + Math.log(sum);
    }
    return total;
  }

  // The rows' total weight, mean and covariance, under the weights r.
  function moments([first, second], r) {
    let mass = 0, x = 0, y = 0, xx = 0, xy = 0, yy = 0;
    for (let i = 0; i < r.length; i++) (mass += r[i]), (x += r[i] * first[i]), (y += r[i] * second[i]);
    (x /= mass), (y /= mass);
    for (let i = 0; i < r.length; i++) {
      const dx = first[i] - x, dy = second[i] - y;
      (xx += r[i] * dx * dx), (xy += r[i] * dx * dy), (yy += r[i] * dy * dy);
    }
    return { mass, centre: [x, y], scatter: [[xx / mass, xy / mass], [xy / mass, yy / mass]] };
  }

  // One E step, and one M step, which regresses the rows on their factors.
  function step(work, model, rule, gamma) {
    const wells = findClaims(work, model, rule, gamma), noise = [0, 0];
    share(work.claims);
    const components = model.components.map((old, w) => {
      const { axes, gain, variances } = wells[w];
      const { mass, centre, scatter } = moments(work.columns, work.claims[w]);
      if (mass < 1e-150) return { ...old, weight: 0 };
      const weight = mass / work.claims[w].length;
      const cross = times(scatter, transpose(gain));
      const slopes = times(cross, inverse(plusDiagonal(times(gain, cross), variances)));
      const mean = minus(centre, apply(slopes, apply(gain, minus(centre, old.mean))));
      for (const j of [0, 1]) noise[j] += weight * (scatter[j][j] - dot(slopes[j], cross[j]));
      return { weight, mean, loadings: times(slopes, transpose(axes)) };
    });
    return { components, noise: noise.map((each) => Math.max(each, 1e-10)) };
  }

  // Γ falls in a straight line to zero.
  const gammaAt = (first, t) => first * Math.max(1 - t / dqaemData.annealing, 0);

  // The start, and the model after each step.
  function run(rows, start, method, gamma) {
    const path = [start], work = workspace(rows);
    for (let t = 0; t < dqaemData.steps; t++) path.push(step(work, path[t], rules[method], gammaAt(gamma, t)));
    return path;
  }

  function logLikelihood(rows, model) {
    const work = workspace(rows);
    findClaims(work, model, rules.EM);
    return share(work.claims);
  }

  // The protocol's sample, or the same sample with each cluster stretched at a slant.
  function sample(shape) {
    const { rows, means } = dqaemData;
    if (shape === "round") return rows;
    return rows.map(([x, y], i) => {
      const [centre] = means[Math.floor((i * means.length) / rows.length)], along = x - centre;
      return [centre + 2.56 * along, 1.25 * along + 0.46 * y];
    });
  }

  // One of the protocol's starts. After the last, they go round again.
  function guess(index, noise) {
    const { starts } = dqaemData;
    return { ...structuredClone(starts[index % starts.length]), noise: [noise, noise] };
  }

  // The protocol's test of success. Its true means are too far apart to share a fitted one.
  function onTarget({ components }) {
    const { means, radius } = dqaemData;
    return means.every((truth) => components.some(({ mean }) => Math.hypot(...minus(mean, truth)) < radius));
  }

  return { covariance, gammaAt, run, logLikelihood, sample, guess, onTarget };
})();
