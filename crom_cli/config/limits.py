"""The largest inputs that crom accepts. docs/limits.md lists them for users.

They are chosen by hand, not fitted, to refuse a mistaken or damaged input before any long work.
"""

YAML_BYTES = 4_000_000
YAML_DEPTH = 20
YAML_VALUES = 200_000  # counted with aliases expanded
CSV_BYTES = 32_000_000
MESH_BYTES = 50_000_000
MESH_TRIANGLES = 100_000
DRAWING_BYTES = 10_000_000
DRAWING_CURVES = 10_000  # counted with blocks and references expanded
DRAWING_DEPTH = 50
DRAWING_POINTS = 1_000_000  # with its curves flattened
DRAWING_CROSSINGS = 50_000  # of its lines with each other
DRAWING_WORK = 20_000_000  # points, summed over the Boolean operations that paint it
STYLE_LENGTH = 1_000_000  # characters of one style sheet in an SVG file, without its fonts
STYLE_SECONDS = 10  # of processor time, to apply an SVG file's style sheets
TABLE_POINTS = 100_000
MESH_TETRAHEDRA = 60_000
ORDER_IN_3D = 3

CELL_ASPECT = 20
PORTS = 1000  # on a side
ARRAY_SIDE = 4096
ARRAY_CELLS = 1024 * 1024
SAMPLE_ARRAY_SIDE = 8
SAMPLES = 1_000_000
COMPONENTS = 64
OBSTACLES = 100
POLYGON_POINTS = 1000
MODES = 300
FACE_MODES = 32
LINE_POINTS = 100_000
NAME_LENGTH = 64
SPECIES = 16
PARAMETERS = 200
REACTIONS = 64
RATE_LENGTH = 1000  # characters
RATE_DEPTH = 30

# Widths of gaps in 2-D, in cell widths. These too are chosen by hand.
NARROWEST_GAP = 1e-3  # fluid in a narrower gap is taken as solid; its flow rate falls as the cube of its width
NARROW_GAP = 0.04  # a narrower gap needs edges in proportion to its width
