dimensions: 3
cell_size: [1, 1, 0.5]
components:
  rod: {shape: box, size: [2, 0.4, 0.2], center: [0.5, 0.2, 0.1]}
species: {a: {diffusivity: 0.2}}
reactions: [{rate: 0.2 * a, change: {a: -1}}]
mesh: {side_edges: 2, obstacle_size: 0.5}
sampling: {samples: 10, array: [2, 1, 1], inflow: [[0.1, 0.2], [0, 0.01], [0, 0.01]], walls: 1}
basis: {velocity: 10, pressure: 6, species: 6}
solver: {face_modes: 4}
case:
  layout: {layers: [[rod rod], [rod .]]}
  boundaries:
    left: [{name: feed, span: [[0, 1], [0, 0.5]], flow_rate: 0.05, profile: parabolic, species: {a: 1}}]
    right: outflow
  probes: [[0.6, 0.7, 0.3], [1.5, 0.6, 0.2]]
