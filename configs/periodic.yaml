# The permeability of a periodic packing, driven by a body force. Run: crom run configs/periodic.yaml
viscosity: 0.04
components:
  circle: {shape: circle, radius: 0.3}
  square: {shape: square, radius: 0.35, rotate: 45}
mesh: {side_edges: 12, obstacle_size: 0.04}
sampling: {samples: 60, array: [3, 3], periodic: 1, body_force: 1.5}
basis: {velocity: 50, pressure: 30, inner_product: energy, normalize: true, symmetry: true}
case:
  layout:
    random: {size: [8, 8], seed: 0, weights: {circle: 2, square: 1}}
  boundaries: {left: periodic, right: periodic, bottom: periodic, top: periodic}
  body_force: [1.0, 0.3]
