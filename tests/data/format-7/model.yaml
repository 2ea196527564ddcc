# Lengths in µm. This file is in Windows-1252, and so is post.dat.
components:
  post: {obstacles: [{outline: post.dat, scale: 0.01}, {shape: circle, center: [9, 9]}]}
species: {a: {diffusivity: 0.2}}
parameters: {half: 0.1, k: 2 * half}
reactions: [{rate: k * a, change: {a: -10 * half}}]
mesh: {side_edges: 2, obstacle_size: 0.5}
sampling: {samples: 10, array: [2, 1], inflow: [[0.1, 0.3], [0, 0.01]], walls: 1}
basis: {velocity: 10, pressure: 6, species: 6, reserve: 0}
solver: {face_modes: 4}
case:
  layout: {file: layout.csv}
  boundaries:
    left: {flow_rate: 0.2, profile: parabolic, feed: {a: 1}}
    right: outflow
  probes: [[0.6, 0.9], [1.1, 0.4]]
