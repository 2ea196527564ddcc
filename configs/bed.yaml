# A catalytic packed bed in SI units: air with 1% of CO passes 2 mm pellets. The CO burns on them, and heats the gas.
# Run: crom run configs/bed.yaml --learn      Vary: crom predict configs/bed.yaml --set boundaries.left.feed.T=510
viscosity: 3.8e-5 # m²/s
cell_size: 3.0e-3 # m
components:
  void: {}
  pellet: {shape: circle, radius: 0.33}
species:
  CO: {diffusivity: 5.0e-5} # m²/s; its values are in mol/m³
  T: {diffusivity: 5.5e-5} # K
parameters: {k: 0.012, E: 3000, K: 2.0} # m/s at 500 K; K; m³/mol
reactions:
  - where: obstacles
    rate: k * exp(E * (1/500 - 1/T)) * CO / (1 + K * CO)^2 # mol/(m² s), after Langmuir and Hinshelwood
    change: {CO: -1, T: 390} # the heat of reaction over ρ c
mesh: {side_edges: 12, obstacle_size: 0.04}
case:
  layout:
    random: {size: [24, 8], seed: 1, weights: {pellet: 9, void: 1}}
  boundaries:
    left: {velocity: [0.25, 0], feed: {CO: 0.24, T: 500}}
    right: outflow
