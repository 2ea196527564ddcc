# Two feeds and hot posts, at cell Péclet numbers up to 115. With diffusivities of 10, they are 0.1.
components: {open: {}, post: {shape: circle}, square: {shape: square}}
species: {a: {diffusivity: 0.01}, T: {diffusivity: 0.01}}
reactions: [{rate: 0.5 * a / (1 + a), change: {a: -1}}]
mesh: {side_edges: 12, obstacle_size: 0.04}
case:
  layout: {random: {size: [7, 3], seed: 2}}
  boundaries:
    left: [{span: [0, 1], flow_rate: 0.6, profile: parabolic, species: {a: 1, T: 290}}, {span: [1, 3], flow_rate: 1.2, profile: parabolic, species: {T: 290}}]
    right: outflow
  obstacles: {species: {T: 330}}
