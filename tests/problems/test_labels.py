import numpy as np
import pytest

import projnet
from projnet.errors import InputError


def test_a_deblurred_picture_names_its_own_model_and_is_not_written_as_ct(tmp_path):
    picture = np.random.default_rng(0).random((24, 24), np.float32)
    keys = {"operator": {"sigma": 1.0}, "rpgd": {"max_iterations": 1}}
    result = projnet.reconstruct(picture, **keys)
    assert result.record["inputs"][-1].endswith("blur.ckpt")
    for write in (result.save, lambda path: projnet.reconstruct(picture, output=path, **keys)):
        with pytest.raises(InputError, match="DICOM is written only for CT"):
            write(tmp_path / "picture.dcm")
    assert not list(tmp_path.iterdir())
