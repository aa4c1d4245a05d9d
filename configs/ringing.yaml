# A worked example of a fit: a coil's inductance and losses, from its step response. Needs ngspice.
# The measurements are made up: the circuit with 22 mH, 47 ohms and 6.8 kilohms, and noise of 10 mV.
function:
  name: ringing
  command: [ngspice, -b, ringing.cir]
  templates: {ringing.cir: ringing.cir.in}
  variables:
    inductance: {low: 0.01, high: 0.05}
    winding: {low: 5, high: 200, log: true}
    leak: {low: 1000, high: 50000, log: true}
  outputs:
    t: {file: response.txt, column: 1}
    v: {file: response.txt, column: 2}
  fit: {data: ringing.csv, match: {v: volts}, along: {t: seconds}, sigma: 0.01}
algorithm: nrsa-model
budget: 40
