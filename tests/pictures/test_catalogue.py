"""Every picture."""

from crom_cli.cli.viewing_commands import PICTURES
from tests.helpers import crom, has_content, refusal


def test_every_picture_is_drawn(workspace):
    crom("predict", "tiny.yaml", "--compare", "--mesh-error")
    assert has_content("runs/tiny/prediction-estimate.png")
    assert "holds no species" in refusal("plot", "tiny.yaml", "species")
    for what in set(PICTURES) - {"species"}:
        assert has_content(crom("plot", "tiny.yaml", what).stdout.strip()), what
    assert has_content(crom("plot", "runs/tiny/prediction.h5", "layout").stdout.strip())
    assert "within 0:4,0:3" in refusal("plot", "runs/tiny/prediction.h5", "--window", "0:9,0:1")
