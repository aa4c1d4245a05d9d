# A worked example in CalculiX, with no script: the lightest stepped beam for two load cases. Needs ccx.
function:
  name: stepped-beam
  command: [ccx, beam]
  templates: {beam.inp: stepped-beam.inp.in}
  variables:  # in mm; h1 is the height at the wall, and h3 that at the tip
    width: {low: 5, high: 40}
    h1: &height {low: 5, high: 60}
    h2: *height
    h3: *height
  resolution: 0.1%
  rules: [h1 >= h2, h2 >= h3]
  cases:
    down: {direction: 3, load: -1000}
    side: {direction: 2, load: 400}
  fail_on: '\*ERROR'
  outputs:
    uy: {file: beam.dat, after: displacements, column: 3}
    uz: {file: beam.dat, after: displacements, column: 4}
    sxx: {file: beam.dat, after: stresses, column: 3}
    sag: {formula: 'max(hypot(uy, uz))'}
    stress: {formula: max(abs(sxx))}  # in MPa, at the integration points
    mass: {formula: 7.85e-6 * 200 * width * (h1 + h2 + h3)}
  objective: mass
  constraints: {sag: {max: 4}, stress: {max: 120}}
algorithm: nrsa-model
budget: 50
