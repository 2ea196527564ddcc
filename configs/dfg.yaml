# Benchmark DFG 2D-1 (Schäfer and Turek, 1996): a cylinder in a channel at Reynolds number 20.
# Run: crom solve configs/dfg.yaml
# The drag and lift coefficients are 500 times the force. Published: 5.579535 and 0.010619,
# and a pressure difference of 0.117520 between the two probes.
viscosity: 0.001
cell_size: 0.41
components:
  channel: {}
  cylinder: # radius 0.05 at (0.2, 0.2), as fractions of the cell
    shape: circle
    center: [0.487804878049, 0.487804878049]
    radius: 0.121951219512
    side_edges: 32
mesh: {side_edges: 20, obstacle_size: 0.004}
case:
  layout:
    rows: [cylinder channel channel channel channel channel]
  boundaries:
    left: {velocity: [0.3, 0], profile: parabolic}
    right: outflow
    top: wall
    bottom: wall
  probes: [[0.15, 0.2], [0.25, 0.2]]
