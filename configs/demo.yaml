# A small, quick model on coarse meshes. Try: crom run configs/demo.yaml
viscosity: 0.04
components:
  empty: {}
  circle: {shape: circle}
  triangle: {shape: triangle}
  square: {shape: square}
  star: {shape: star}
mesh: {side_edges: 8, obstacle_size: 0.06}
sampling: {samples: 60, array: [3, 3], inflow: 1.2}
basis: {velocity: 36, pressure: 20, inner_product: energy, normalize: true, symmetry: true}
solver: {coupling: condensed, face_modes: 7}
case:
  layout:
    random: {size: [8, 8], seed: 0}
  inflow: {velocity: [1.0, -0.5]}
  probes: [[1.1, 6.9], [4.1, 4.1], [6.9, 1.1]]
