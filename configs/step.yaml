# A backward-facing step, made of solid cells. Run: crom run configs/step.yaml
viscosity: 0.04
components:
  o: {}
mesh: {side_edges: 12}
sampling:
  samples: 100
  array: [4, 3]
  inflow: [[0.2, 1.5], [-0.2, 0.2]]
  walls: 1
  solid: 0.15
basis: {velocity: 60, pressure: 30, inner_product: energy, normalize: true}
case:
  layout:
    rows:
      - o o o o o o o o o o o o o o o o
      - o o o o o o o o o o o o o o o o
      - . . . o o o o o o o o o o o o o
  boundaries:
    left: {velocity: [1, 0], profile: parabolic}
    right: outflow
  lines:
    floor: {start: [3, 0.05], end: [16, 0.05], points: 131}
