import numpy as np
import pytest
from PIL import Image

from shiftwatch.batch.regions.field import as_field
from shiftwatch.connectors.files.grids import read_field, write_field
from shiftwatch.errors import InputError

PIXELS = np.arange(6 * 8 * 3, dtype=np.uint8).reshape(6, 8, 3)


@pytest.mark.parametrize("pixels", [PIXELS, PIXELS[..., 0], PIXELS[..., 0].astype(np.uint16) * 400])
def test_an_image_comes_back_as_it_was(tmp_path, pixels):
    Image.fromarray(pixels).save(tmp_path / "in.png")
    field = read_field(tmp_path / "in.png")
    np.testing.assert_array_equal(field.values[7, 2], pixels[2, 7])
    write_field(tmp_path / "out.PNG", field.values, field)
    np.testing.assert_array_equal(Image.open(tmp_path / "out.PNG"), pixels)
    write_field(tmp_path / "out.jpg", field.values, field)
    assert read_field(tmp_path / "out.jpg").values.shape == field.values.shape


@pytest.mark.parametrize(("mode", "channels"), [("P", 3), ("1", 1), ("LA", 1), ("CMYK", 3)])
def test_other_modes_become_grey_or_colour(tmp_path, mode, channels):
    Image.new("RGB", (8, 6), "white").convert(mode).save(tmp_path / "in", "JPEG" if mode == "CMYK" else "PNG")
    np.testing.assert_array_equal(read_field(tmp_path / "in").values, np.full((8, 6, channels), 255))


def test_transparent_pixels_are_empty(tmp_path):
    Image.fromarray(np.dstack([PIXELS, PIXELS[..., 0]])).save(tmp_path / "in.png")
    assert np.argwhere(np.isnan(read_field(tmp_path / "in.png").values[..., 0])).tolist() == [[0, 0]]


def test_a_photograph_is_turned_upright(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(PIXELS).save(tmp_path / "in.jpg", exif=exif)
    assert read_field(tmp_path / "in.jpg").values.shape == (6, 8, 3)


@pytest.mark.parametrize("dtype", [">f4", "u1", "f2"])
def test_arrays_of_any_number_type(tmp_path, dtype):
    np.save(tmp_path / "in.npy", np.asfortranarray(PIXELS.astype(dtype)))
    np.testing.assert_array_equal(read_field(tmp_path / "in.npy").values, PIXELS)


def test_an_array_is_stretched_to_make_an_image(tmp_path):
    field = as_field(np.linspace(-1, 1, 20).reshape(4, 5))
    write_field(tmp_path / "out.png", field.values, field)
    assert Image.open(tmp_path / "out.png").getextrema() == (0, 255)


def cut_short(path, save):
    save(path)
    path.write_bytes(path.read_bytes()[:-40])


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("a.npy", lambda path: np.save(path, np.array([[{}]])), "not of numbers"),
        ("a.npy", lambda path: np.save(path, np.full((5, 5), "x")), "not real numbers"),
        ("a.npy", lambda path: np.save(path, np.zeros(30)), "shape"),
        ("a.npy", lambda path: cut_short(path, lambda path: np.save(path, PIXELS)), "damaged"),
        ("a.npy", lambda path: path.write_bytes(b"\x93NUMPY\x01\x00\x04\x00{'a\n"), "damaged"),
        ("a.png", lambda path: cut_short(path, Image.fromarray(PIXELS).save), "damaged"),
        ("a.jpg", lambda path: path.write_bytes(b"\xff\xd8\xff"), "damaged"),
        ("a.png", lambda path: path.write_text(""), "does not hold"),
        ("a.gif", Image.fromarray(PIXELS).save, "does not hold"),
        ("a.png", lambda path: Image.new("1", (7000, 7000)).save(path), "7,000 x 7,000"),
    ],
)
def test_a_bad_file_is_named(tmp_path, name, make, message):
    make(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_field(tmp_path / name)
