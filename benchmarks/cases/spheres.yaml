# The cells of packing-3d.yaml, on meshes with about as many unknowns as its independent answer had.
dimensions: 3
viscosity: 0.04
components:
  empty: {}
  ball: {shape: sphere, radius: 0.3}
mesh: {side_edges: 6, obstacle_size: 0.11}
sampling: {samples: 16}
