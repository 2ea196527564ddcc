# The settings of Chung et al., with their interior-penalty coupling.
viscosity: 0.04
components:
  empty: {}
  circle: {shape: circle}
  triangle: {shape: triangle}
  square: {shape: square}
  star: {shape: star}
mesh: {side_edges: 16, obstacle_size: 0.022, order: 2}
sampling: {samples: 2000, array: [2, 2], seed: 0, inflow: 1.0, perturbation: 0.1, wavenumber: 0.5}
basis: {velocity: 40, pressure: 40, supremizers: 40}
solver: {coupling: penalty, advection: tensor}
case:
  layout:
    random: {size: [16, 16], seed: 0}
  inflow: {velocity: [1.5, -0.8]}
