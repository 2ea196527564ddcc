# A pin-fin cooler in SI units: water crosses a staggered bank of hot 0.5 mm pins, from corner to corner.
# Look: crom plot configs/cooler.yaml layout      Run: crom run configs/cooler.yaml
density: 998 # kg/m³
dynamic_viscosity: 1.0e-3 # Pa s
cell_size: [1.0e-3, 1.75e-3] # m; shapes are in units of the width
components:
  open: {}
  pins:
    wrap: true # the pin on the corner shows in all four
    obstacles:
      - {shape: circle, center: [0, 0], radius: 0.25}
      - {shape: circle, radius: 0.25}
species: {T: {diffusivity: 1.43e-7}} # m²/s
parameters: {q: 2.0e4, rho_c: 4.17e6} # W/m² from the pins' surface; J/(m³ K)
reactions: [{where: obstacles, rate: q / rho_c, change: {T: 1}}]
mesh: {side_edges: 12, obstacle_size: 0.04}
sampling:
  samples: 120
  array: [4, 2]
  pattern: [open open pins pins]
  inflow: [[0.005, 0.035], [-0.004, 0.004]] # m/s
  ports: 0.8
  walls: 0.2
basis: {velocity: 80, pressure: 40, species: 80, inner_product: energy, normalize: true, symmetry: true, reserve: 1}
case:
  layout:
    rows: [open open pins pins pins pins pins pins pins pins pins pins pins pins pins pins pins pins open open]
    repeat: [1, 6]
  boundaries:
    left: # m³/s for each m of pin, and °C
      - {name: supply, span: [0, 5.25e-3], flow_rate: 7.0e-5, profile: parabolic, feed: {T: 20}}
    right: [{name: return, span: [5.25e-3, 10.5e-3], pressure: 0}] # Pa
