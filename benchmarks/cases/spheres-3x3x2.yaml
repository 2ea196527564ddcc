layout: {random: {size: [3, 3, 2], seed: 11}}
inflow: {velocity: [-0.45, 0.9, 0.3]}
