# The standard model with one species, whose rate is not a polynomial. Its cell Péclet numbers reach 90.
viscosity: 0.04
components:
  empty: {}
  circle: {shape: circle}
  triangle: {shape: triangle}
  square: {shape: square}
  star: {shape: star}
species: {a: {diffusivity: 0.04}}
parameters: {k: 0.6, K: 2.0}
reactions:
  - {where: fluid, rate: k * a / (1 + K * a), change: {a: -1}}
mesh: {side_edges: 16, obstacle_size: 0.022, order: 2}
sampling: {samples: 250, array: [3, 3], seed: 0, inflow: 1.5}
basis: {velocity: 72, pressure: 24, species: 30, inner_product: energy, normalize: true, symmetry: true}
solver: {coupling: condensed, advection: tensor, face_modes: 10, species_face_modes: 6}
case:
  layout:
    random: {size: [16, 16], seed: 0}
  inflow: {velocity: [1.5, -0.8], species: {a: 1.0}}
