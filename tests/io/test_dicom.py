import imagecodecs
import numpy as np
import pydicom
import pytest
from pydicom import Dataset, uid
from pydicom.dataset import FileMetaDataset
from pydicom.encaps import encapsulate

from projnet.errors import InputError
from projnet.io.images import find_slices, read_images

STORED = np.random.default_rng(0).integers(-2000, 2000, (40, 36)).astype(np.int16)


def dataset(pixels=STORED, **attributes):
    ds = Dataset()
    ds.file_meta = FileMetaDataset()
    ds.SOPClassUID, ds.SOPInstanceUID, ds.SeriesInstanceUID = uid.CTImageStorage, uid.generate_uid(), "1.2.3"
    ds.Modality, ds.PatientID, ds.ImageType = "CT", "one", ["ORIGINAL", "PRIMARY", "AXIAL"]
    ds.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
    ds.RescaleSlope, ds.RescaleIntercept = 2, -1024
    ds.set_pixel_data(pixels, "MONOCHROME2", 16)
    ds.update(attributes)
    return ds


def save(path, ds, encoding="explicit"):
    path.parent.mkdir(parents=True, exist_ok=True)
    compressed = {"rle": uid.RLELossless, "jpeg-ls": uid.JPEGLSLossless, "jpeg2000": uid.JPEG2000Lossless}
    if encoding in compressed:
        ds.compress(compressed[encoding])
    elif encoding == "jpeg-lossless":
        frames = ds.pixel_array.reshape(-1, ds.Rows, ds.Columns).view(np.uint16) & (2**ds.BitsStored - 1)
        streams = [imagecodecs.jpeg8_encode(f, lossless=True, predictor=1, bitspersample=ds.BitsStored) for f in frames]
        ds.PixelData = encapsulate(streams)
        ds.file_meta.TransferSyntaxUID = uid.JPEGLosslessSV1
    elif encoding in ("implicit", "deflated"):
        syntax = uid.ImplicitVRLittleEndian if encoding == "implicit" else uid.DeflatedExplicitVRLittleEndian
        ds.file_meta.TransferSyntaxUID = syntax
    elif "big" in encoding:
        ds.PixelData = ds.pixel_array.byteswap().tobytes()
        ds.file_meta.TransferSyntaxUID = uid.ExplicitVRBigEndian
    if encoding.startswith("bare"):
        ds.file_meta = FileMetaDataset()
        pydicom.dcmwrite(path, ds, implicit_vr=encoding == "bare", little_endian="big" not in encoding)
    else:
        pydicom.dcmwrite(path, ds, enforce_file_format=True)
    return path


ENCODINGS = "explicit implicit big deflated bare bare-explicit bare-big rle jpeg-ls jpeg2000 jpeg-lossless".split()  # noqa: SIM905


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("bits", [12, 16])
def test_every_encoding_gives_the_same_hu(tmp_path, encoding, bits):
    frames = np.stack([STORED, STORED[::-1]])
    save(tmp_path / "données de l'hôpital" / "IM 1", dataset(frames, BitsStored=bits, HighBit=bits - 1), encoding)
    images = read_images(tmp_path)
    assert images.dtype == np.float32
    np.testing.assert_array_equal(images, frames * 2.0 - 1024)


@pytest.mark.parametrize("encoding", ["explicit", "implicit", "deflated", "rle", "jpeg2000", "jpeg-lossless"])
def test_a_file_cut_anywhere_is_refused_from_its_header(tmp_path, encoding):
    path = save(tmp_path / "cut.dcm", dataset(), encoding)
    whole = path.read_bytes()
    for length in [*range(0, 800, 13), len(whole) // 2, len(whole) - 20]:
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"cut\.dcm is (damaged or )?truncated"):
            find_slices(path, [path])


@pytest.mark.parametrize("encoding", ["explicit", "jpeg-ls", "jpeg2000", "jpeg-lossless"])
def test_a_header_that_contradicts_the_pixels_is_refused(tmp_path, encoding):
    path = save(tmp_path / "a.dcm", dataset(), encoding)
    ds = pydicom.dcmread(path)
    ds.Columns = 20
    ds.save_as(path)
    with pytest.raises(InputError, match=r"a\.dcm is damaged.*header declares"):
        read_images(path)


@pytest.mark.parametrize("attributes", [{"Rows": 60_000}, {"NumberOfFrames": 2_000_000_000}])
def test_declared_sizes_past_the_limits_are_refused(tmp_path, attributes):
    with pytest.raises(InputError, match="the limits are"):
        read_images(save(tmp_path / "a.dcm", dataset(**attributes)))


@pytest.mark.parametrize("direction", [1, -1])
def test_a_series_follows_its_positions_not_its_file_names(tmp_path, direction):
    for name, number in zip("abcd", [2, 0, 3, 1], strict=True):
        place = {"InstanceNumber": number, "ImagePositionPatient": [0, 0, direction * 2.5 * number]}
        save(tmp_path / name, dataset(np.full((4, 4), 512 + number, np.int16), **place))
    assert read_images(tmp_path)[:, 0, 0].tolist() == [0, 2, 4, 6]


@pytest.mark.parametrize(
    ("attributes", "reason"),
    [
        ({"ImageType": ["ORIGINAL", "PRIMARY", "LOCALIZER"]}, "scout"),
        ({"ImageType": ["DERIVED", "SECONDARY", "SCREEN SAVE"]}, "report"),
        ({"ImageType": ["DERIVED", "SECONDARY", "MIP"]}, "projection"),
        ({"ImageOrientationPatient": [1, 0, 0, 0, 0, -1]}, "not axial"),
        ({"RescaleType": "MGML"}, "other than attenuation"),
        ({"Modality": "PT", "SOPClassUID": uid.PositronEmissionTomographyImageStorage}, "modality PT"),
        ({"Modality": "RTDOSE", "SOPClassUID": uid.RTDoseStorage}, "RT Dose"),
    ],
)
def test_what_is_not_an_axial_ct_slice_is_skipped_with_a_notice(tmp_path, caplog, attributes, reason):
    save(tmp_path / "slice", dataset())
    save(tmp_path / "other", dataset(**attributes))
    (tmp_path / "README.txt").write_text("notes")
    (tmp_path / "._slice.dcm").write_text("left by macOS")
    assert len(read_images(tmp_path)) == 1
    assert "other" in caplog.text
    assert reason in caplog.text


def test_a_scout_alone_is_refused_and_a_coronal_series_alone_is_read(tmp_path):
    with pytest.raises(InputError, match="scout"):
        read_images(save(tmp_path / "a.dcm", dataset(ImageType=["ORIGINAL", "PRIMARY", "LOCALIZER"])))
    assert len(read_images(save(tmp_path / "b.dcm", dataset(ImageOrientationPatient=[1, 0, 0, 0, 0, -1])))) == 1


def test_another_modality_is_read_only_when_its_file_is_named(tmp_path, caplog):
    path = save(tmp_path / "a.dcm", dataset(Modality="MR", SOPClassUID=uid.MRImageStorage))
    with pytest.raises(InputError, match="modality MR"):
        read_images(tmp_path)
    assert len(read_images(path)) == 1
    assert "not CT" in caplog.text


def test_a_disc_is_read_without_its_private_records_and_its_viewer(tmp_path):
    save(tmp_path / "DICOM" / "1", dataset())
    for name, storage in (("DICOM/2", "1.3.12.2.1107.5.9.1"), ("DICOMDIR", uid.MediaStorageDirectoryStorage)):
        record = dataset(SOPClassUID=storage)
        del record.Rows, record.Columns, record.PixelData
        save(tmp_path / name, record)
    (tmp_path / "logo.png").write_bytes(imagecodecs.png_encode(np.zeros((4, 4), np.uint8)))
    assert len(read_images(tmp_path)) == len(read_images(tmp_path / "DICOMDIR")) == 1


def test_each_enhanced_frame_has_its_own_rescale(tmp_path):
    ds = dataset(np.stack([STORED, STORED]), SOPClassUID=uid.EnhancedCTImageStorage)
    del ds.RescaleSlope, ds.RescaleIntercept
    ds.PerFrameFunctionalGroupsSequence = [Dataset(), Dataset()]
    for slope, groups in enumerate(ds.PerFrameFunctionalGroupsSequence, 1):
        groups.PixelValueTransformationSequence = [Dataset()]
        groups.PixelValueTransformationSequence[0].update({"RescaleSlope": slope, "RescaleIntercept": -10})
    np.testing.assert_array_equal(read_images(save(tmp_path / "a.dcm", ds)), [STORED - 10, 2 * STORED - 10])


@pytest.mark.parametrize("name", ["rle.dcm", "big_endian.dcm", "no_preamble"])
def test_real_reencoded_slices_equal_their_original(shared_data, name):
    original = pydicom.dcmread(shared_data / "ct/train/crlm_1004/0064.dcm").pixel_array - 1024.0
    np.testing.assert_array_equal(read_images(shared_data / "awkward/reencoded" / name), original[None])


@pytest.mark.parametrize(
    ("name", "shape", "notice"),
    [
        ("localizer_mixed", (3, 512, 512), "scout"),
        ("dicomdir_cd", (9, 16, 16), "modality MR"),
        ("eCT_Supplemental.dcm", (2, 512, 512), "not HU"),
        ("sts001_nonsquare.dcm", (1, 202, 198), ""),
        ("sts008_CT_image.nii.gz", (51, 137, 141), ""),
    ],
)
def test_real_awkward_files(shared_data, caplog, name, shape, notice):
    images = read_images(shared_data / "awkward" / name)
    assert images.shape == shape
    assert images.min() < -700  # rescaled
    assert notice in caplog.text if notice else not caplog.text


def test_a_real_truncated_download_is_named(shared_data):
    with pytest.raises(InputError, match=r"lidc_truncated_1-084\.dcm is truncated"):
        read_images(shared_data / "awkward/lidc_truncated_1-084.dcm")
