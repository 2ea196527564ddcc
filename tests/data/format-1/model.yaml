components:
  post: {shape: polygon, points: [[0.3, 0.3], [0.7, 0.4], [0.4, 0.7]]}
mesh: {side_edges: 2, obstacle_size: 0.5}
sampling: {samples: 10, inflow: 0.3}
basis: {velocity: 8, pressure: 4, reserve: 1}
solver: {face_modes: 2}
case:
  layout: {rows: [post post]}
  inflow: {velocity: [0.2, 0.1]}
  probes: [[0.1, 0.8], [1.8, 0.2]]
