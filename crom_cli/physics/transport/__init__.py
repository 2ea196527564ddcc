"""Species and heat in one cell, carried by the flow. One scalar component serves all species."""
