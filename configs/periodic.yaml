# The permeability of a periodic packing, driven by a body force. Run: crom run configs/periodic.yaml
viscosity: 0.04
components:
  circle: {shape: circle, radius: 0.3}
  square: {shape: square, radius: 0.35, rotate: 45}
mesh: {side_edges: 12, obstacle_size: 0.04}
sampling: {samples: 100, array: [2, 2], periodic: 1, body_force: 1.5}
basis: {velocity: 30, pressure: 15}
case:
  layout:
    random: {size: [8, 8], seed: 0, weights: {circle: 2, square: 1}}
  boundaries: {left: periodic, right: periodic, bottom: periodic, top: periodic}
  body_force: [1.0, 0.3]
