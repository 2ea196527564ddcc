components:
  open: {}
species: {a: {diffusivity: 0.2}}
parameters: {k: 2 * half, half: 1.0e-6}
reactions: [{rate: k * a / (1 + a), change: {a: -1}}]
mesh: {side_edges: 3}
case:
  layout: {rows: [open open open open open open], repeat: [1, 3]}
  boundaries: {left: [{span: [1, 2], flow_rate: 0.1, profile: parabolic, feed: {a: 1}}], right: outflow}
