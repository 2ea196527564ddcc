# Your own cells in your own units: water through a walled channel of 1 mm cells, trained on 3×3 arrays.
# Run: crom run configs/channel.yaml
viscosity: 1.0e-6 # m²/s
cell_size: 1.0e-3 # m
components:
  open: {}
  vane: {shape: polygon, points: [[0.25, 0.42], [0.72, 0.36], [0.78, 0.5], [0.36, 0.62]]}
  pins:
    obstacles:
      - {shape: circle, center: [0.3, 0.3], radius: 0.12}
      - {shape: circle, center: [0.7, 0.7], radius: 0.12}
mesh: {side_edges: 12, obstacle_size: 0.035}
sampling:
  samples: 120
  array: [3, 3]
  inflow: [[0.003, 0.035], [-0.003, 0.003]] # m/s: ranges of u and of v
  walls: 0.8
basis: {velocity: 50, pressure: 25, inner_product: energy, normalize: true}
case:
  layout: {file: channel.csv}
  boundaries:
    left: {velocity: [0.02, 0], profile: parabolic}
    right: outflow
    top: wall
    bottom: wall
  lines:
    outlet: {start: [0.032, 0], end: [0.032, 0.006], points: 61}
