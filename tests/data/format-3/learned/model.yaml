components:
  open: {}
mesh: {side_edges: 2}
case:
  layout: {rows: [open open open open open open], repeat: [1, 3]}
  boundaries: {left: [{span: [1, 2], flow_rate: 0.1, profile: parabolic}], right: outflow}
