cell_size: [1, 1.5]
depth: 2
density: 2
components:
  split: {shape: rectangle, size: [2, 0.5]}
species: {a: {diffusivity: 0.2}, T: {diffusivity: 0.3}}
parameters: {k: 0.2}
reactions:
  - {rate: k * a / (1 + a), change: {a: -1, T: 2}}
  - {where: obstacles, rate: 0.05 * a, change: {a: -1}}
mesh: {side_edges: 2, obstacle_size: 0.5}
sampling: {samples: 10, inflow: 0.3, pressure: 0.5, ports: 0.5}
basis: {velocity: 8, pressure: 4, species: 6, reserve: 1}
solver: {face_modes: 2}
case:
  layout: {rows: [split split, split split]}
  boundaries:
    left: [{name: feed, span: [0, 1.5], flow_rate: 0.1, species: {a: 1, T: 20}}, {name: side, span: [1.5, 3], pressure: 11, species: {T: 25}}]
    right: {pressure: 10}
  probes: [[0.1, 1.2], [1.8, 2.8]]
